"""What each container can hold, and how libavformat is asked to write it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from proxy.outputs.formats.sdp import PAYLOAD_TYPE
from proxy.units import METADATA, SUBTITLES, Track

_H26X = frozenset({"h264", "hevc"})
_BROADCAST_AUDIO = frozenset({"aac", "mp2", "mp3", "ac3", "eac3", "dts"})
_FILE_VIDEO = _H26X | {"av1", "vp9", "mpeg2video", "mpeg4", "mjpeg"}
# The longest that a file's muxer keeps video to itself, and so the most that is lost if the program is killed.
_UNWRITTEN_MS = 500
# How long before its time a picture is sent, by the PCR. Set-top boxes need some; it covers the pacing of key frames.
PCR_LEAD_SECONDS = 0.2


@dataclass(frozen=True)
class Container:
    title: str  # in messages
    muxer: str  # FFmpeg's name
    video: frozenset[str]  # FFmpeg's names of codecs
    audio: frozenset[str] = frozenset()  # those that are copied; if there are any, others become AAC
    others: frozenset[str] = frozenset()  # subtitles and metadata
    one_audio_track: bool = False
    follows_tracks: bool = False  # tracks may come and go while it runs
    follows_size: bool = True  # the picture's size may change
    options: Mapping[str, str] = field(default_factory=dict)
    file_options: Mapping[str, str] = field(default_factory=dict)  # in their place, where the muxer can seek

    def tracks_held(self, tracks: Sequence[Track]) -> list[Track]:
        audio = [track for track in tracks if track.is_audio and self.audio][: 1 if self.one_audio_track else None]
        return audio + [track for track in tracks if track.codec in self.others]


def _iso_media(title: str, muxer: str) -> Container:
    """Written in fragments, which need no index. A file that is closed in good order then becomes a plain one."""
    flags = "frag_keyframe+delay_moov+default_base_moof+write_colr"
    options = {"movflags": flags, "frag_duration": str(_UNWRITTEN_MS * 1000)}
    file_options = {"movflags": f"{flags}+hybrid_fragmented"}
    return Container(
        title, muxer, _FILE_VIDEO, _BROADCAST_AUDIO, follows_size=False, options=options, file_options=file_options
    )


CONTAINERS = {
    "ts": Container(
        "a transport stream",
        "mpegts",
        _H26X | {"mpeg2video", "mpeg4"},
        _BROADCAST_AUDIO | {"aac_latm"},
        frozenset(SUBTITLES | METADATA),
        follows_tracks=True,
        options={
            "max_delay": str(round(PCR_LEAD_SECONDS * 1e6)),
            "pes_payload_size": "0",  # audio frames are not gathered
            "omit_video_pes_length": "0",  # so a receiver need not wait for the next picture to know this one's end
            "pcr_period": "20",
            "avoid_negative_ts": "disabled",  # or time would jump when the tracks change
        },
    ),
    "mkv": Container(
        "Matroska",
        "matroska",
        _FILE_VIDEO | {"vp8", "ffv1"},
        _BROADCAST_AUDIO,
        frozenset({"dvb_subtitle"}),
        follows_size=False,
        # Without bitexact, each file has random identifiers.
        options={"cluster_time_limit": "0", "fflags": "+bitexact"},
        file_options={"cluster_time_limit": str(_UNWRITTEN_MS)},
    ),
    "mp4": _iso_media("MP4", "mp4"),
    "mov": _iso_media("QuickTime", "mov"),
    "annexb": Container("an elementary stream", "data", _H26X),
    "rtp": Container("RTP", "rtp", _H26X, options={"payload_type": str(PAYLOAD_TYPE)}),
    "rtsp": Container(
        "RTSP", "rtsp", _H26X, frozenset({"aac", "mp2", "mp3", "pcm_alaw", "pcm_mulaw"}), one_audio_track=True
    ),
}
