"""Whether a rule can be kept under a model. Rules see only the events that the model watches."""

from detector.model import Model
from detector.rules.rule import FixedRule


def obstacle(model: Model, rule: FixedRule) -> str | None:
    """Why the rule would stay silent for events that meet it, if it would."""
    selection = model.settings.selection
    if rule.min_mag is not None and selection.min_mag is not None and rule.min_mag < selection.min_mag:
        return (
            f"min_mag {rule.min_mag:g} is below the model's --min-mag {selection.min_mag:g}, so the events "
            "between would be missed. Raise it, or fit the model with a lower --min-mag"
        )
    for kind in rule.types:
        if not selection.accepts_type(kind):
            mend = "add it to --types" if selection.types else "fit the model with --all-types"
            return f"the model leaves out events of the type {kind!r:.60}: {mend}"
    return None
