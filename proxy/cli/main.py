"""The entry point. It imports nothing before it can catch Ctrl-C."""


def main(argv: list[str] | None = None) -> int:
    try:
        from proxy.cli.signals import interruptible

        with interruptible():
            from proxy.cli.dispatch import dispatch

            return dispatch(argv)
    except KeyboardInterrupt:
        pass
    return 0
