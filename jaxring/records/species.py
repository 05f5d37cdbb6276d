"""Which of EURING's codes are one species. The facts are from its list of species, as of 2026.

A code's last digit tells subspecies apart. Where a species has since been split, codes with the
same first four digits stand for several species.
"""

_SPLIT = """
0003 0015 0020 0021 0026 0036 0046 0048 0049 0058 0071 0107 0147 0157 0166 0184 0213 0215 0238 0268
0294 0295 0329 0427 0444 0478 0484 0519 0538 0569 0592 0611 0641 0839 0846 0856 0970 0981 0990 0995
1014 1058 1065 1122 1139 1146 1147 1148 1152 1178 1196 1197 1253 1255 1256 1261 1265 1270 1272 1300
1307 1311 1315 1335 1343 1349 1370 1462 1490 1514 1515 1520 1549 1567 1591 1636 1637 1644 1653 1710
1733 1834 1863 1864 2019 2029 2044 2499 2664 2671 2706 2721 3128 3476 3516 3522 3594 9016
"""
# Among those, each species that has subspecies, and their last digits.
_SUBSPECIES = """
00030:12 01575:12 01660:123 01666:45 01840:13 02380:1 04440:13 04780:15 04782:34 05190:13 05693:245
05921:8 05926:5 08392:3 08460:1234567 09703:1 09810:124 09953:2 10145:23 11220:12 11394:6 11397:35
11460:12 12530:1 12550:1345 12656:13 12725:234 13118:134 13150:13 13354:1 13355:23 13490:12
13700:1234 14620:1 14625:2467 14900:1 15200:124567 15490:12 15910:134 16360:1 16363:45 16367:2
16530:1 17100:1234 20190:1 20293:2 26710:13
"""
_SPLIT_STEMS = frozenset(_SPLIT.split())
_SPECIES_OF = {entry[:4] + digit: entry[:5] for entry in _SUBSPECIES.split() for digit in entry[6:]}


def species_of(code: str) -> str:
    """The code of a subspecies' species. Any other code of five digits stays as it is."""
    if code[:4] in _SPLIT_STEMS:
        return _SPECIES_OF.get(code, code)
    # A last digit of 9 marks a bird that could be one of several species.
    return code if code.endswith("9") else code[:4] + "0"
