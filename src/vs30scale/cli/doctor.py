"""``vs30scale doctor``"""

import typer

from vs30scale.cli import options


def doctor(scheduler: options.Scheduler = None) -> None:
    """Check this machine, or a cluster's workers: versions, back ends, devices and speed."""
    from vs30scale.config.execution import ExecutionSettings
    from vs30scale.doctor import check_machine
    from vs30scale.engine.runner import Runner

    settings = options.settings_from_flags(ExecutionSettings, {"scheduler": scheduler})
    with Runner(settings) as runner:
        checkups = runner.pool.on_each_worker(check_machine)
    for number, checkup in enumerate(checkups.values(), 1):
        if scheduler:
            typer.echo(f"\nWorker {number} of {len(checkups)}")
        typer.echo("\n".join(checkup.lines))
    if not all(checkup.healthy for checkup in checkups.values()):
        raise typer.Exit(1)
