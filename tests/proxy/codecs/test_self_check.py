import pytest

from proxy.codecs import self_check
from proxy.codecs.libavcodec import plane_views
from proxy.errors import MendcastError


def test_the_check_passes_here_and_fails_if_frames_are_copies(monkeypatch):
    self_check.check_write_through.__wrapped__()
    monkeypatch.setattr(self_check, "plane_views", lambda frame: [plane.copy() for plane in plane_views(frame)])
    with pytest.raises(MendcastError, match="does not share"):
        self_check.check_write_through.__wrapped__()
