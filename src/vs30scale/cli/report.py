"""``vs30scale report``."""

from vs30scale.cli import flags


def report(folder: flags.ResultFolder) -> None:
    """Draw report.html again from the files of a finished run."""
    from vs30scale.engine.result import REPORT, open_result
    from vs30scale.report.page import write_report

    result = open_result(folder)
    write_report(result)
    print(result.folder / REPORT)
