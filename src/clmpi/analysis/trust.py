from typing import NamedTuple
class Check(NamedTuple):
    name: str
def trust_checks(e): return []
