#!/usr/bin/env bash
# Usage: try-install.sh PYTHON
# Installs the built wheel, and then the git URL, in a clean environment outside the checkout.
# Each time napari must find the plugin and the demo must recover its molecule.
set -euo pipefail
checkout=$PWD
python=$("$1" -c 'import sys; print(sys.executable)')
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset DISPLAY WAYLAND_DISPLAY PYTHONPATH
export XDG_CACHE_HOME=$work/cache XDG_CONFIG_HOME=$work/config PIP_DISABLE_PIP_VERSION_CHECK=1
export PIP_CACHE_DIR=${PIP_CACHE_DIR:-$HOME/.cache/pip}

install() { env/bin/python -m pip install --quiet --no-compile -c "$checkout/constraints.txt" "$@"; }
recovers() { grep -E 'rror [0-9.]+e-0[4-9]'; }

"$python" -m venv env
env/bin/python -m pip wheel --quiet --no-deps --wheel-dir dist "$checkout"

echo "The wheel, with no Qt binding:"
install dist/*.whl
if env/bin/python -m pip list | grep -iE '^(pyqt[56]|pyside[26])'; then
    echo "A Qt binding was forced on the user." >&2
    exit 1
fi
env/bin/npe2 validate napari-phasecut
env/bin/napari-phasecut demo | recovers
test -s phasecut-demo.png

echo "The git URL, in a window:"
env/bin/python -m pip uninstall --quiet --yes napari-phasecut
install "git+file://$checkout" PyQt6
timeout 300 xvfb-run -a env/bin/python -m napari_phasecut.gui.demo --screenshot window.png | recovers
test -s window.png
