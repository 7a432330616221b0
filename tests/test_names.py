"""A class's name says which class is meant."""

import re
from collections import Counter

from processes import ROOT

PACKAGES = ("cellcore", "enb", "relay_node", "relaycell", "ue_agent", "x2bus")


def test_no_two_classes_share_a_name():
    files = [file for package in PACKAGES for file in (ROOT / package).rglob("*.py")]
    text = "\n".join(file.read_text(encoding="utf-8") for file in files)
    names = Counter(re.findall(r"^class ([A-Z]\w*)", text, re.M))
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []
