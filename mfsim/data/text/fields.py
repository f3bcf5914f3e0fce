"""Columns of text or of typed values, as numbers, ids and codes. An error names the file, the line and the value."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mfsim.codes import NO_ID
from mfsim.errors import MfsimError
from mfsim.jit import kernel

TRUTH = {"true": 1, "false": 0, "1": 1, "0": 0, "t": 1, "f": 0}
_MISSING = r"(?i)^(|na|n/a|#n/a|nan|null|none|<na>|-|\\n)$"
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPING = r"[,. \x{a0}\x{202f}'’]"
_EXCEL_TEXT = r'^="?|"$'  # ="123" keeps a number as text


@dataclass(frozen=True)
class Batch:
    columns: Mapping[str, pa.Array]
    name: str
    lines: np.ndarray
    decimal_comma: bool = False
    unit: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, keep: np.ndarray) -> "Batch":
        if keep.all():
            return self
        mask = pa.array(keep)
        return replace(self, columns={k: v.filter(mask) for k, v in self.columns.items()}, lines=self.lines[keep])

    def refuse(self, bad: Any, key: str, problem: str) -> None:
        """Raise for the first bad row, if there is one."""
        bad = np.asarray(bad)
        if bad.any():
            row = int(bad.argmax())
            value = self.columns[key][row].as_py()
            shown = "empty" if value in ("", None) else repr(str(value)[:40])
            raise MfsimError(f"{self.name}, {self.unit} {self.lines[row]}: {key} is {shown}. {problem}")

    def is_text(self, key: str) -> bool:
        kind = self.columns[key].type
        return not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))

    def text(self, key: str) -> pa.Array:
        try:
            return pc.fill_null(self.columns[key].cast(pa.string()), "")
        except pa.ArrowException as error:
            raise MfsimError(f"{self.name}: the column {key} holds {self.columns[key].type}, not values.") from error

    def numbers(self, key: str, needed: Any = True) -> np.ndarray:
        """NaN where it is missing, which only the rows that are not `needed` may be."""
        if not self.is_text(key):
            values = self.columns[key].cast(pa.float64(), safe=False)
        else:
            try:
                text = self.text(key)
                if self.decimal_comma and pc.any(pc.match_substring(text, ".")).as_py():
                    raise pa.ArrowInvalid
                text = pc.replace_substring(text, ",", ".") if self.decimal_comma else text
                values = pc.if_else(pc.equal(text, ""), None, text).cast(pa.float64())
            except pa.ArrowInvalid:
                values = self._dressed_numbers(key)
        numbers = values.to_numpy(zero_copy_only=False, writable=True)
        self.refuse(np.isnan(numbers) & needed, key, "It must be a number.")
        return numbers

    def _dressed_numbers(self, key: str) -> pa.Array:
        """Read numbers that have thousands separators, currency signs and the like."""
        text = pc.replace_substring_regex(self.text(key), rf"{_EXCEL_TEXT}|[ \x{{a0}}\x{{202f}}'’$€£¥]", "")
        text = pc.replace_substring(text, "−", "-")
        thousands, point = (".", ",") if self.decimal_comma else (",", ".")
        grouped = pc.match_substring_regex(text, rf"^[-+]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{point}\d*)?$")
        text = pc.replace_substring(pc.if_else(grouped, pc.replace_substring(text, thousands, ""), text), point, ".")
        text = pc.if_else(pc.match_substring_regex(text, _MISSING), None, text)
        self.refuse(
            pc.fill_null(pc.invert(pc.match_substring_regex(text, _NUMBER)), False), key, "It must be a number."
        )
        return text.cast(pa.float64())

    def ids(self, key: str, needed: Any = False) -> np.ndarray:
        """A whole number is its own id, and other text is hashed. NO_ID where it is missing."""
        column = self.columns[key]
        lost = "Digits of the ids are lost. Export the file again, with ids as text."
        if pa.types.is_floating(column.type):
            numbers = self.numbers(key, False)
            self.refuse((np.abs(numbers) > 2 ** (np.finfo(column.type.to_pandas_dtype()).nmant + 1)), key, lost)
            ids = np.nan_to_num(numbers, nan=NO_ID).astype(np.int64)
        else:
            try:
                column = column if pa.types.is_integer(column.type) else self.text(key)
                if self.is_text(key):
                    column = pc.if_else(pc.equal(column, ""), None, column)
                ids = pc.fill_null(column.cast(pa.int64(), safe=False), NO_ID).to_numpy(
                    zero_copy_only=False, writable=True
                )
            except pa.ArrowInvalid:
                ids = self._text_ids(key, f"That is scientific notation, as a spreadsheet writes it. {lost}")
        self.refuse((ids == NO_ID) & needed, key, "This row needs an order's id.")
        return ids

    def _text_ids(self, key: str, problem: str) -> np.ndarray:
        text = pc.replace_substring_regex(self.text(key), _EXCEL_TEXT, "")
        self.refuse(pc.match_substring_regex(text, r"^\d([.,]\d+[eE]\+?|[eE]\+)\d+$"), key, problem)
        grouped = pc.match_substring_regex(text, rf"^\d{{1,3}}({_GROUPING}\d{{3}})+$")
        text = pc.if_else(grouped, pc.replace_substring_regex(text, _GROUPING, ""), text)
        text = pc.replace_substring_regex(text, r"^(-?\d+)[.,]0{1,2}$", r"\1")
        text = pc.replace_substring_regex(text, _MISSING.replace("|-|", "|-|-1|"), "").cast(pa.large_string())
        offsets = np.frombuffer(text.buffers()[1], np.int64)[text.offset : text.offset + len(text) + 1]
        ids = np.empty(len(text), np.int64)
        _hash(np.frombuffer(text.buffers()[2] or b"", np.uint8).copy(), offsets.copy(), ids)
        return ids

    def mapped(self, key: str, meaning: Callable[[str], Any], kind: Any) -> np.ndarray:
        """`meaning` of each row's text, asked once for each distinct value."""
        column = self.columns[key]
        if not pa.types.is_dictionary(column.type) or column.null_count:
            column = self.text(key).dictionary_encode()
        values = column.dictionary.to_pylist()
        indices = column.indices.to_numpy()
        table = np.zeros(len(values), kind)
        used = np.flatnonzero(np.bincount(indices))
        table[used] = [meaning(str(values[index]).strip()) for index in used]
        return table[indices]

    def codes(self, key: str, codes: Mapping[str, int], advice: str = "", needed: Any = True) -> np.ndarray:
        """Codes are matched in any letter case. −1 where it is unknown and not `needed`."""
        values = self.mapped(key, lambda text: codes.get(code_of(text), -1), np.int8)
        self.refuse((values < 0) & needed, key, f"It must be one of: {', '.join(filter(None, codes))}.{advice}")
        return values


def code_of(value: object) -> str:
    text = str(value).strip().casefold().replace("−", "-").removeprefix("=").strip('"')
    try:
        return f"{float(text.replace(',', '.')):g}"  # 1.0 and +1 are 1
    except ValueError:
        return text


@kernel
def _hash(data: np.ndarray, offsets: np.ndarray, ids: np.ndarray) -> None:
    for row in range(len(ids)):
        number, mixed, digits = 0, -3750763034362895579, True  # FNV-1a
        for byte in data[offsets[row] : offsets[row + 1]]:
            digits &= 48 <= byte <= 57
            number = 10 * number + byte - 48
            mixed = (mixed ^ byte) * 1099511628211
        ids[row] = NO_ID if offsets[row] == offsets[row + 1] else number if digits else mixed
