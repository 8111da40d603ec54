import sys

from napari_phasecut.cli import main

if __name__ == "__main__":
    sys.exit(main())
