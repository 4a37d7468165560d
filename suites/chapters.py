"""What the report says of the suites that have no figures or claims of their own."""

from gnet.report import Chapter

CLASSIFICATION = Chapter(
    title="Real tables with classes",
    caution=(
        "Every model gets categories as 0/1 inputs, though some libraries have a treatment of "
        "their own. No rival's probabilities are recalibrated."
    ),
)
DEVELOPMENT = Chapter(
    title="Further test functions",
    caution="GNet's default and the tuned rivals were developed on these functions.",
)
DIABETES = Chapter(title="A small real table")
EMULATION = Chapter(title="Test functions of computer experiments")
SIMULATORS = Chapter(
    title="Real simulators",
    caution=(
        "Errors are computed for each output and then averaged. A model that takes one output is "
        "fitted to each, or to a field's principal components; results.csv says which."
    ),
)
TABULAR = Chapter(
    title="Real tables",
    caution=(
        "These tables are used as the literature uses them, blemishes included: some have an "
        "identifier among their inputs, or test rows that are copies of training rows."
    ),
)
