"""`stormswitch record`."""

from app.cli.record_files import RecordFlags
from app.cli.target import runner_at
from app.cli.terminal import paragraph, show, show_csv, show_json, tell_notes
from app.csv_series import record_csv
from app.reports.replay_words import record_words
from models.schema.faults import refused


def run_record(flags: RecordFlags, url: str | None, *, form: str) -> None:
    if url is None:
        record = flags.read()
        summary = record.summary()
    elif form == "csv":
        raise refused("--csv converts the files here, and --url stores them on a service. Give one of them.")
    else:
        with runner_at(url) as runner, flags.at_flags():
            summary = runner.add_record(flags.load())
    if form == "json":
        show_json(summary)
    elif form == "csv":
        show_csv(record_csv(record))
    else:
        show([*paragraph(record_words(summary)), f"Its id is {summary.id}."])
    tell_notes("Notes on the record", summary.notes)
