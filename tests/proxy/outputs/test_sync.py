"""Five lossy minutes of a transport stream through `mendcast repair`, on the stream's own clock."""

import json
import subprocess
from collections import defaultdict

import av
import numpy as np

from tests.support.tools import ENVIRONMENT, MENDCAST, require

HALF = (
    "ffmpeg -v error -f lavfi -i color=gray:32x32:r=10,noise=alls=60:allf=t,hue=H={seed}+t:b=sin(t*{seed})"
    " -f lavfi -i anoisesrc=r=16000:seed={seed} -t 150 -c:v libx264 -preset veryfast -g 10 -bf 2 -threads 1"
    " -c:a mp2 -b:a 32k -output_ts_offset {start} {seed}.ts"
)
WRAP_SECONDS = 2**33 / 90_000


def times_by_content(path):
    """For video and for audio, each frame's time in seconds; but for pictures that stand in for a lost one too."""
    times = {"video": defaultdict(list), "audio": defaultdict(list)}
    with av.open(path) as container:
        for packet in container.demux():
            if packet.stream.type == "video":
                for frame in packet.decode():
                    times["video"][frame.to_ndarray().tobytes()].append(frame.time)
            elif packet.size:
                times["audio"][bytes(packet)].append(float(packet.pts * packet.time_base))
    return {kind: {content: at[0] for content, at in found.items() if len(at) == 1} for kind, found in times.items()}


def test_audio_and_video_keep_the_sources_timing_through_loss_a_wrap_and_a_jump(tmp_path):
    require("ffmpeg")
    for seed, start in ((1, WRAP_SECONDS - 100), (2, 5000)):
        subprocess.run(HALF.format(seed=seed, start=start).split(), cwd=tmp_path, check=True)
    (tmp_path / "in.ts").write_bytes((tmp_path / "1.ts").read_bytes() + (tmp_path / "2.ts").read_bytes())
    arguments = "repair in.ts -o out.nut --loss 3% --seed 1 --method copy --report report.json".split()
    subprocess.run([*MENDCAST, *arguments], cwd=tmp_path, env=ENVIRONMENT, check=True)
    assert json.loads((tmp_path / "report.json").read_text())["frames_concealed"] > 50
    output = times_by_content(tmp_path / "out.nut")
    for half in ("1.ts", "2.ts"):
        source, shifts = times_by_content(tmp_path / half), []
        for kind, least_share in (("video", 0.5), ("audio", 0.8)):  # only exact frames can be recognised
            found = [output[kind][content] - at for content, at in source[kind].items() if content in output[kind]]
            assert len(found) > least_share * len(source[kind]) > 500
            shifts += found
        print(f"{half}: {len(shifts)} frames within {1000 * np.ptp(shifts):.2f} ms")
        assert np.ptp(shifts) < 0.040
