"""Which encoder an output gets, and whether that will work."""

from dataclasses import replace

from proxy.errors import MendcastError, UsageError
from proxy.outputs.encoded.encoder import check_encoder, find_encoder
from proxy.outputs.encoded.settings import EncoderSettings
from proxy.outputs.spec import OutputSpec


def choose_encoder(spec: OutputSpec, defaults: EncoderSettings, live: bool) -> EncoderSettings:
    """The settings of an encoded output, spelled one way so that equal ones are seen to be equal."""
    assert spec.container is not None
    try:
        settings = _named(spec.encoding).over(_named(defaults, spec.codec or "h264"))
        assert settings.encoder is not None
        codec = find_encoder(settings.encoder).canonical_name
        allowed = [spec.codec] if spec.codec else sorted(spec.container.video)
        if codec not in allowed:
            holder = "its name" if spec.codec else spec.container.title
            raise UsageError(
                f"encoder {settings.encoder} makes {codec}, and {holder} allows only {', '.join(allowed)}; "
                "choose another encoder or format"
            )
        check_encoder(settings, live)
    except MendcastError as error:
        raise type(error)(f"output {spec.text}: {error}") from None
    return settings


def _named(settings: EncoderSettings, otherwise: str | None = None) -> EncoderSettings:
    name = settings.encoder or otherwise
    return replace(settings, encoder=find_encoder(name).name) if name else settings
