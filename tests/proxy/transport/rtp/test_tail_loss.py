from tests.support.packets import Received, rtp_stream

PICTURE = b"\0\0\1\x41" + bytes(range(1, 200)) * 5  # three fragments


def early_ends(lost, late=(), **settings):
    """The pictures that were given up before the next came; `lost` and `late` are (picture, fragment)."""
    sent = dict(enumerate(rtp_stream([(3000 * index, PICTURE) for index in range(60)])))
    for picture, fragment in late:
        at = 3 * picture + fragment
        sent[at] = sent[at]._replace(time=sent[at].time + 0.02)
    for picture, fragment in lost:
        del sent[3 * picture + fragment]
    units = Received(sent.values(), **{"live": True, **settings}).units
    ends = {unit.timestamp // 3000 for unit in units if unit.marked and not unit.data}
    return sorted(ends - {picture for picture, fragment in lost if fragment < 2})


def test_on_a_lossy_link_a_missing_tail_is_given_up_before_the_next_picture():
    assert early_ends([(35, 1), (40, 2), (50, 2)]) == [40, 50]


def test_silence_on_a_link_without_loss_is_not_loss():
    assert early_ends([], late=[(40, 2)]) == []


def test_one_false_alarm_ends_it():
    assert early_ends([(35, 1), (50, 2)], late=[(40, 2)]) == [40]


def test_a_sender_that_pauses_within_pictures_is_waited_for():
    assert early_ends([(35, 1)], late=[(10, 2), (40, 2)]) == []


def test_a_fixed_wait_and_a_capture_never_give_up_early():
    assert early_ends([(35, 1), (40, 2)], reorder_ms=3) == early_ends([(35, 1), (40, 2)], live=False) == []


def test_pauses_deep_inside_key_pictures_do_not_lengthen_the_wait_for_a_small_one():
    sent = rtp_stream([(3000 * index, PICTURE + bytes(range(1, 200)) * 60 * (index == 10)) for index in range(60)])
    key = [at for at, each in enumerate(sent) if int.from_bytes(each.data[4:8]) == 30_000]
    for at in key[20:]:
        sent[at] = sent[at]._replace(time=sent[at].time + 0.02)
    del sent[key[-1] + 3 * 30], sent[key[-1] + 3 * 25 - 1]  # the tail of picture 40, and the middle of 35
    ends = [unit.timestamp // 3000 for unit in Received(sent, live=True).units if unit.marked and not unit.data]
    assert 40 in ends
