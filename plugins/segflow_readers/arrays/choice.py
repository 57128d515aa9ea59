"""Which of a file's arrays make the table, and along which axis its rows run."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from segflow import ReadRequest, SegflowError
from segflow_readers.arrays.array import Array, Axis, Path, listing

# An array with no axis longer than this, such as a bounding box, is a setting and no series.
LONGEST_SETTING = 4
# The vectors beside those that were asked for may be a date or a series' label, so they are read
# too, unless that would cost more than this.
MAX_BESIDE_CELLS, MAX_BESIDE = 5_000_000, 200


class Choice(NamedTuple):
    """`names` has each array of the table, in the file's order. `clocks` may be its time."""

    names: dict[Array, str]
    axis: Axis
    clocks: list[Array]
    skipped: list[Array]


class Contents:
    """`separator` joins the parts of a name, as the format's users write it."""

    def __init__(self, arrays: Sequence[Array], kind: str, separator: str) -> None:
        self._arrays, self._kind, self._separator = arrays, kind, separator
        self._series = [x for x in arrays if x.long_axes and all(x.shape) and not x.refusal]
        self._clocks = [x for x in self._series if x.is_clock and not x.is_ancillary]
        self._refused = [x for x in arrays if x.refusal]

    def choose(self, request: ReadRequest) -> Choice:
        picked = self._named(request.columns, is_required=True)
        named_time = self._named([request.time] if request.time else [])
        others = self._named(request.others)
        clocks = [x for x in named_time if x.is_vector] or self._clocks
        # A position counts in the whole table, so it picks no array.
        is_picked = bool(picked) and not any(name.isdigit() for name in request.columns)
        main = list(picked) if is_picked else self._evident(clocks)
        axis = self._row_axis(main, clocks)
        along = [x for x in self._series if x.is_vector and x.runs_along(axis)]
        clocks = self._nearest(main, [x for x in clocks if x in along])
        clocks = clocks or _kin(main, [x for x in along if x.is_coordinate])
        spelled = picked | named_time | others
        if astray := [x for x in spelled if not x.runs_along(axis)]:
            raise self._unequal([*main, *astray])
        wanted = {*main, *clocks, *spelled, *_beside(main, along)}
        chosen = [x for x in self._series if x in wanted]
        # The name of a wrapper around them all says nothing, and would hide that of a time.
        start = _shared_depth([x.path[:-1] for x in chosen])
        names = {x: spelled.get(x) or self._separator.join(x.path[start:]) for x in chosen}
        left = [x for x in self._series if x not in wanted and not x.is_coordinate] + self._refused
        skipped = [x for x in self._refused if not clocks] if is_picked else left
        return Choice(names, axis, clocks, skipped)

    def _named(self, names: Sequence[str], is_required: bool = False) -> dict[Array, str]:
        """The arrays that flags name, each spelled so that its flag finds its columns."""
        found: dict[Array, str] = {}
        for name in names:
            matches = self._matches(name)
            if refused := [x for x in matches if x.refusal and len(matches) == 1]:
                raise SegflowError(
                    f"{self._listing(refused)} cannot be read. Save it as plain, real numbers."
                )
            matches = {x: spelling for x, spelling in matches.items() if x in self._series}
            if is_required and not matches and not name.isdigit():
                raise SegflowError(
                    f"There is no series {name!r}. Give --columns some of "
                    f"{self._listing(self._series + self._refused)}."
                )
            found |= matches
        return found

    def _matches(self, name: str) -> dict[Array, str]:
        """A name may leave out the groups in front, take a whole group, or add a place: `x[2]`."""
        root = self._separator * name.startswith(self._separator)

        def matches(spelling: str) -> bool:
            is_group = spelling.startswith(name + self._separator)
            return is_group or spelling.lower() == name.lower() or name.startswith(f"{spelling}[")

        by_omitted: dict[tuple[str, ...], dict[Array, str]] = defaultdict(dict)
        for array in self._arrays:
            for start in range(1 if root else len(array.path)):
                if matches(spelling := root + self._separator.join(array.path[start:])):
                    by_omitted[array.path[:start]][array] = spelling
                    break
        if () not in by_omitted and len(by_omitted) > 1:
            rivals = [array for group in by_omitted.values() for array in group]
            raise SegflowError(
                f"{name!r} could be any of {self._listing(rivals)}. Name it in full."
            )
        found = by_omitted.get(()) or next(iter(by_omitted.values()), {})
        # MATLAB users keep t apart from T.
        return {x: spelling for x, spelling in found.items() if spelling == name} or found

    def _evident(self, clocks: list[Array]) -> list[Array]:
        """The arrays along the one axis that is plainly the file's own."""
        series = [x for x in self._series if max(x.shape) > LONGEST_SETTING or x.is_coordinate]
        series = series if any(not x.is_coordinate for x in series) else self._series
        timed = {axis for clock in clocks for axis in clock.long_axes}
        data = [x for x in series if not (x.is_clock or x.is_coordinate or x.is_ancillary)]
        data = data or series
        data = [x for x in data if not x.is_text or any(map(x.runs_along, timed))] or data
        if not data:
            held = f", only {self._listing(self._arrays)}" if self._arrays else ""
            raise SegflowError(
                f"The {self._kind} file holds no series{held}. Save a vector or a matrix of "
                "real numbers."
            )
        groups: dict[Axis, list[Array]] = defaultdict(list)
        for array in data:
            groups[_likeliest(array.long_axes, timed)].append(array)
        longest = max(groups, key=lambda axis: axis.length)
        with_time = [x for x in groups if x.is_time or any(map(x.fits, timed))]
        if len(with_time) == 1 and (with_time[0].is_time or with_time[0].length == longest.length):
            return groups[with_time[0]]
        # With no time to tie them, matrices of one length may each have a time column.
        are_columns = len(data) == 1 or longest.name or all(x.is_vector for x in data)
        if len(groups) == 1 and are_columns:
            return data
        raise self._several([x for x in series if not x.is_ancillary])

    def _row_axis(self, arrays: list[Array], clocks: list[Array]) -> Axis:
        shared = [x for x in arrays[0].long_axes if all(other.runs_along(x) for other in arrays)]
        if not shared:
            raise self._unequal(arrays)
        return _likeliest(shared, {axis for clock in clocks for axis in clock.long_axes})

    def _nearest(self, arrays: list[Array], clocks: list[Array]) -> list[Array]:
        """The clocks in the arrays' own group, or else in the closest one around it."""
        # A clock of some other group is that group's own, unless it has no data.
        with_data = {x.path[:-1] for x in self._series if not x.is_clock}
        kin = _kin(arrays, clocks)
        clocks = [x for x in clocks if x in kin or x.path[:-1] not in with_data]
        found = set()
        for folder in {x.path[:-1] for x in arrays}:
            shared = {x: _shared_depth([folder, x.path[:-1]]) for x in clocks}
            closeness = {x: (depth, -len(x.path)) for x, depth in shared.items()}
            best = max(closeness.values(), default=None)
            found |= {x for x in clocks if closeness[x] == best}
        # The fields of one list of records share their rows, however they are nested.
        if len({x.long_axes[0].name or x.path[:-1] for x in found}) > 1:
            raise self._several(self._series)
        return [x for x in clocks if x in found]

    def _several(self, arrays: list[Array]) -> SegflowError:
        return SegflowError(
            f"It holds several arrays: {self._listing(arrays)}. Pick with --columns, and name "
            "any vector of times with --time."
        )

    def _unequal(self, arrays: list[Array]) -> SegflowError:
        return SegflowError(
            f"The arrays {self._listing(list(dict.fromkeys(arrays)))} do not share their rows. "
            "Name arrays of one length."
        )

    def _listing(self, arrays: Sequence[Array]) -> str:
        return listing(arrays, self._separator) or "none"


def _beside(arrays: list[Array], vectors: list[Array]) -> list[Array]:
    vectors = _kin(arrays, [x for x in vectors if not x.is_ancillary])
    cells = sum(max(x.shape) for x in vectors)
    return vectors if len(vectors) <= MAX_BESIDE and cells <= MAX_BESIDE_CELLS else []


def _kin(arrays: list[Array], vectors: list[Array]) -> list[Array]:
    """The vectors that are in or around the arrays' groups, or on a named axis of theirs."""
    folders = {x.path[:depth] for x in arrays for depth in range(len(x.path))}
    named = {axis for x in arrays for axis in x.long_axes if axis.name}
    return [x for x in vectors if x.path[:-1] in folders or x.long_axes[0] in named]


def _shared_depth(folders: list[Path]) -> int:
    levels = zip(*folders, strict=False)
    return len(list(takewhile(lambda names: len(set(names)) == 1, levels)))


def _likeliest(axes: list[Axis], timed: set[Axis]) -> Axis:
    """The one with times, else that of a table's rows, else the longest, else the first."""
    return max(axes, key=lambda x: (any(map(x.fits, timed)), x.is_time, bool(x.name), x.length))
