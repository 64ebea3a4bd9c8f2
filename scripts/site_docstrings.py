"""Gives mkdocstrings the docstrings as `help` shows them, which say what takes paths and units."""

import inspect

import griffe

import spinfilter as sf


class AsImported(griffe.Extension):
    def on_object(self, *, obj, **_):
        if obj.name in sf.__all__ and obj.docstring:
            value = getattr(sf, obj.name)
            if obj.path == f"{inspect.unwrap(value).__module__}.{obj.name}":
                obj.docstring.value = inspect.getdoc(value)
