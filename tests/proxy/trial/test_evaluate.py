import json

from PIL import Image

from proxy.cli.main import main
from tests.support.trial import FRAMES, write_clip


def test_every_method_is_scored_on_the_same_losses_and_pictured(tmp_path, capsys):
    clip, folder = str(write_clip(tmp_path / "clip.mp4")), tmp_path / "out"
    options = (
        "--scenario drone --method auto --method copy --loss 0% --loss 10% --seeds 2 --seed 5 --round-trip 50".split()
    )
    assert main(["evaluate", clip, clip, *options, "-o", str(folder)]) == 0

    results = json.loads((folder / "results.json").read_text())
    runs = {(run["clip"], run["loss"], run["seed"], run["method"]): run for run in results["runs"]}
    assert results["version"] == 1 and len(runs) == 2 * 2 * 2 * 3
    for (_, loss, seed, method), run in runs.items():
        assert len(run["frame_psnr_db"]) == FRAMES
        assert run["packets_lost"] == runs["clip", loss, seed, "libavcodec"]["packets_lost"]
        assert run["psnr_db"] == runs["clip-2", loss, seed, method]["psnr_db"]
        assert (run["psnr_db"] == results["streams"][0]["psnr_db"]) == (loss == "0%")
    assert runs["clip", "10%", 5, "auto"]["psnr_db"] > runs["clip", "10%", 5, "copy"]["psnr_db"]

    gains = [
        runs["clip", "10%", s, "auto"]["psnr_db"] - runs["clip", "10%", s, "libavcodec"]["psnr_db"] for s in (5, 6)
    ]
    assert [(run["loss"], run["method"], run["round_trip_ms"]) for run in results["healed"]] == [
        ("10%", "auto", 50)
    ] * 4
    assert all(run["psnr_db"] > runs[run["clip"], "10%", run["seed"], "auto"]["psnr_db"] for run in results["healed"])
    assert f"{sum(gains) / 2:+.2f}" in capsys.readouterr().out
    for name in (
        "quality-against-loss",
        "quality-against-round-trip",
        "clip-drone-time",
        "clip-drone-frames",
        "clip-2-drone-frames",
    ):
        with Image.open(folder / f"{name}.png") as picture:
            assert len(picture.convert("L").getcolors()) > 50
