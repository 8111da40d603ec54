"""A MkDocs hook that lays the site out like the repository, so that one link works in both."""

from pathlib import Path

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", "CHANGELOG.md", "benchmarks/README.md", "docs/*.md"]
ASSETS = ["docs/images/*", "docs/site.css"]


def on_files(files, config):
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = [path for pattern in PAGES + ASSETS for path in sorted(ROOT.glob(pattern))]
    pages = [File(str(path.relative_to(ROOT)), str(ROOT), config.site_dir, False) for path in paths]
    return Files([*theme, *pages])
