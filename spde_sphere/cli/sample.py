"""Write a synthetic data set, and its truth."""

from pathlib import Path

from ..datasets.samples import formats_for, synthetic, table_columns
from ..io.files import checked_output
from ..support.errors import InputError
from .arguments import Options
from .paths import output_name, write_columns


def run(options: Options) -> list[str]:
    """Do it, and return the summary."""
    sample = synthetic(options.name, seed=options.seed)
    if options.truth:
        checked_output(options.truth, formats_for(sample.truth))
        if Path(options.truth).resolve() == Path(options.output).resolve():
            raise InputError(f"-o and --truth both name {options.truth}; give each a file of its own")
    columns = table_columns(sample.data)
    if options.output == "-":
        write_columns(options, columns, {})
    else:
        sample.write(options.output)
    names = ", ".join(name for name, _ in columns)
    summary = [sample.title, f"wrote {len(columns[0][1]):,} measurements to {output_name(options)}: {names}"]
    if options.truth:
        sample.write_truth(options.truth)
        summary.append(f"wrote the truth to {options.truth}")
    return summary
