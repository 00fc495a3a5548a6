"""The guide to the methods names every method, with its options and their defaults."""

import inspect
import re

import pytest

from outagelib import methods
from outagelib.compendium.sources import root

GUIDE = (root() / "book" / "which_method.md").read_text(encoding="utf-8")
ROWS = dict(re.findall(r"^\| \[?`([a-z0-9-]+)`\S* \|.*\|.*\|(.*)\|$", GUIDE, re.MULTILINE))


def test_every_method_has_a_row():
    assert {"auto", *ROWS} == set(methods.NAMES)


@pytest.mark.parametrize("method", methods.SAMPLERS)
def test_the_options_are_those_of_the_code(method):
    listed = dict(re.findall(r'`(\w+)`: `?"?([\w.-]+)', ROWS[method]))
    assert list(listed) == methods.options_of(method)
    for name, first in listed.items():
        default = inspect.signature(methods.SAMPLERS[method]).parameters[name].default
        assert default is None or str(default) == first
