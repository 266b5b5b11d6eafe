"""Which frames are missing, going by the frame numbers and by the shape that GOPs have had."""

from proxy.codecs.mpeg2.references.gop import GopPosition, GopTracker

_MAX_INVENTED = 2  # no picture predicts from further back


def lost_anchors(gop: GopTracker, position: GopPosition, after_gap: bool) -> list[GopPosition]:
    """Those that must have come before this frame, as far as it or later frames predict from them."""
    if gop.future is None or position.number <= gop.future:
        return []
    if position.is_anchor:
        numbers = _anchors_before(gop, position) if gop.loss_since_anchor else []
    elif gop.future_guessed and (not after_gap or position.number < (gop.past or 0) + gop.span):
        numbers = []  # It was guessed too near.
    else:
        later = _anchor_after(gop, position)
        earlier = position.base - 1 if later - gop.span < position.base else later - gop.span
        numbers = [number for number in (min(earlier, position.number - 1), later) if number > gop.future]
    return [GopPosition(number, position.base, True, True) for number in numbers]


def _anchors_before(gop: GopTracker, position: GopPosition) -> list[int]:
    assert gop.future is not None
    numbers: list[int] = []
    number = position.number
    while len(numbers) < _MAX_INVENTED:
        if number - gop.span < position.base <= number and position.base - 1 > gop.future:
            number = position.base - 1  # A GOP ends on an anchor.
        elif gop.spans and number - gop.future > max(gop.spans):
            number -= gop.span
        else:
            break
        numbers.append(number)
    return numbers[::-1]


def _anchor_after(gop: GopTracker, position: GopPosition) -> int:
    assert gop.future is not None
    start = max(gop.future, position.base - 1)
    number = start + gop.span * ((position.number - start) // gop.span + 1)
    last_of_gop = position.base + gop.length - 1
    return last_of_gop if gop.is_regular and position.number < last_of_gop < number else number


def missing_before(gop: GopTracker, position: GopPosition) -> list[GopPosition]:
    """Frames that have not come and could be the one coded just before this: the likelier first."""
    if gop.future is None:
        return []
    anchors = lost_anchors(gop, position, True)
    edges = [gop.future, *(anchor.number for anchor in anchors)]
    number = (edges[-1] if position.is_anchor else position.number) - 1
    waiting = number > gop.shown and number not in edges and (gop.past is not None or number > gop.future)
    return [GopPosition(number, position.base if anchors else gop.base, False)] * waiting + anchors[-1:]


def awaited_at(gop: GopTracker, timestamp: int | None) -> list[GopPosition]:
    """The B frame that is still to come and would bear this timestamp, if there is one."""
    number = gop.number_at(timestamp)
    if number is None or gop.past is None or gop.future is None or not gop.shown < round(number) < gop.future:
        return []
    return [GopPosition(round(number), gop.base, False)]


def expected(gop: GopTracker) -> list[GopPosition]:
    """The next frame in coding order if it is a B frame, and if it is an anchor: the likelier first."""
    if gop.future is None:
        return []
    anchor = GopPosition(_anchor_after(gop, GopPosition(gop.future, gop.base, True)), gop.base, True, True)
    if gop.past is not None and gop.shown + 1 < gop.future:
        return [GopPosition(gop.shown + 1, gop.base, False), anchor]
    return [anchor, GopPosition(gop.future + 1, gop.base, False)][: 1 + (gop.span > 1)]
