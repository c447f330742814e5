"""Every refusal that the options alone decide, made before any work."""

from dataclasses import replace

from bmp_cli.core.features import features_named
from bmp_cli.core.losses.multinomial import MANY_CLASSES
from bmp_cli.errors import InputError
from bmp_cli.solvers import SOLVERS, AnySolver, Lasso, Patches, Pursuit
from bmp_cli.task import Task

COMPLEX_SUPPORTS = features_named("intercept", "ridge", "groups", "joint", "keep")
PLAIN_SUPPORTS = features_named("any loss", "intercept", "ridge")
SET_THE_PENALTY = features_named("sparsity", "noise", "tol", "select", "validation")


def check(task: Task) -> None:
    _check_model(task)
    _check_stop(task)
    _check_solver(task)


def able_solvers(task: Task) -> list[str]:
    """The names of those that can take the task with their default parameters."""
    on_atoms = (kind for kind in SOLVERS.values() if kind is not Patches)
    return [kind.name for kind in on_atoms if not _refusal(task, kind())]


def _check_model(task: Task) -> None:
    model = task.model
    if task.dtype.kind == "c" and (others := model.features - COMPLEX_SUPPORTS):
        option = max(others)
        wish = f"The {model.loss.name} loss" if option == "any loss" else f"`{option}`"
        raise InputError(f"{wish} needs real data, but the data or the dictionary is complex.")
    if MANY_CLASSES in model.features and (model.nonnegative or task.plan.plain):
        option = "nonnegative" if model.nonnegative else "plain"
        raise InputError(f"`{option}` does not go with more than two classes.")
    if model.joint and model.keep is not None:
        raise InputError("`keep` does not go with `joint`. Leave one of them out.")
    if task.plan.plain and (others := model.features - PLAIN_SUPPORTS):
        options = " or ".join(f"`{option}`" for option in sorted(others))
        raise InputError(f"`plain` is the published algorithm, with no {options}.")


def _check_stop(task: Task) -> None:
    plan, stop, loss = task.plan, task.plan.stop, task.model.loss
    is_lasso = isinstance(plan.solver, Lasso)
    has_alpha = isinstance(plan.solver, Lasso) and plan.solver.alpha is not None
    if has_alpha and (others := task.features & SET_THE_PENALTY):
        other = "a validation set" if others == {"validation"} else f"`{min(others)}`"
        raise InputError(f"`alpha` and {other} each set the Lasso's penalty. Give only one.")
    if plan.plain and not (stop.has_goal or stop.has_cap or task.validation or has_alpha):
        raise InputError(
            "`plain` needs a stop: give `sparsity`, `noise`, `tol`, `max_iter` or `max_time`."
        )
    if stop.has_target and not loss.has_residual:
        raise InputError(
            f"The {loss.name} loss has no residual for `noise` or `tol` to bound. Use `sparsity`."
        )
    if is_lasso and plan.select not in ("auto", "cv"):
        raise InputError("For the solver lasso, `select` must be auto or cv.")
    is_open = plan.leaves_size_open or (is_lasso and not stop.has_goal)
    if task.cv and (plan.select != "cv" or task.validation or has_alpha or not is_open):
        raise InputError(
            "`cv` gives the folds that choose the number of atoms for bmp, omp, gmp or lasso, so "
            "it does not go with `sparsity`, a target, a validation set or another `select` rule."
        )
    if task.cv and task.is_stacked:
        raise InputError("`cv` with `joint` needs least squares, and no `nonnegative`.")
    if plan.select != "auto" and (task.validation or not is_open):
        raise InputError(
            "`select` chooses the number of atoms for bmp, omp, gmp or lasso, so it does not go "
            "with `sparsity`, `noise`, `tol`, `plain`, a validation set or another solver. "
            "Leave one of them out."
        )
    if plan.select not in ("auto", "cv") and not loss.has_misfit:
        which = "a loss of your own" if loss.name == "custom" else f"the {loss.name} loss"
        raise InputError(f"For {which}, `select` must be auto or cv.")
    if plan.select in ("ebic-r", "rrt") and not loss.has_residual:
        raise InputError(
            f"`select` {plan.select} needs a residual. For this loss use auto, ebic or cv."
        )


def _check_solver(task: Task) -> None:
    solver = task.plan.solver
    if solver.needs is not None and getattr(solver, solver.needs) is None:
        raise InputError(f"The solver {solver.name} needs `{solver.needs}`.")
    if task.is_stacked and task.model.intercept:
        raise InputError(
            "`joint` with `intercept` needs least squares, the solver bmp, omp or lasso, the "
            "same `weights` for all signals, and no `nonnegative`."
        )
    if refusal := _refusal(task, solver):
        able = ", ".join(able_solvers(task))
        raise InputError(f"The solver {solver.name} {refusal}. Choose one of: {able}.")
    has_norms = task.operator.knows_norms or not (task.column_norms is None or task.has_weights)
    if task.model.ridge and not (has_norms or isinstance(solver, Pursuit)):
        raise InputError("For `ridge` on an operator, this solver needs `column_norms`.")


def _refusal(task: Task, solver: AnySolver) -> str | None:
    features, loss = task.solver_features, task.model.loss
    refusal = solver.refusal(features, loss)
    if task.model.joint and replace(task, plan=replace(task.plan, solver=solver)).is_stacked:
        return refusal or solver.refusal(features | {"groups"}, loss)  # an atom's copies
    return refusal
