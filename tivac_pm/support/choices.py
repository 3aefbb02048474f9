"""The words that options take. Nothing is imported here, so that ``tivac --help`` is instant."""

from typing import Literal

Margins = Literal["smooth", "mean", "constant", "paper"]
Link = Literal["atanh", "rhobit"]
Transform = Literal["normal-scores"]
BandKind = Literal["calibrated", "nested", "sandwich"]
FigureFormat = Literal["svg", "png", "pdf"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Sampler = Literal["nutpie", "pymc"]
CodingKind = Literal["balanced", "given"]
Incomplete = Literal["drop", "keep"]
Others = Literal["reference", "average", "overall"]
ComponentName = Literal["within", "between", "total", "slopes"]
