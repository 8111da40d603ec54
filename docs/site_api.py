"""A Griffe extension that suits our docstrings and dataclasses to the API reference."""

import re

import griffe


class Readable(griffe.Extension):
    def on_attribute_instance(self, *, attr, **_):
        """Show a setting's default in a signature, and not the whole call that declares it."""
        if isinstance(attr.value, griffe.ExprCall) and str(attr.value.function) == "parameter":
            attr.value = attr.value.arguments[0]

    def on_instance(self, *, obj, **_):
        """A star after a letter is a formula's adjoint, which Markdown would take for italics."""
        if obj.docstring:
            obj.docstring.value = re.sub(r"(`[^`]*`)|(?<=\w)\*", _keep_star, obj.docstring.value)


def _keep_star(match):
    return match[1] or r"\*"
