"""The rule that a graph's neurons follow: a framework's, with the user's changes to it."""

from dataclasses import dataclass, replace
from math import inf, isclose
from numbers import Real

from sw_model.compiler.frontend.nir_import import exporters
from sw_model.compiler.frontend.nir_import.frameworks import FRAMEWORKS, Framework, SpikeReset
from sw_model.errors import SyncompError, warn

# The other exporters write r = 1, as anyone may. SpikingJelly can write what snnTorch does.
_UNMISTAKABLE = ("snntorch", "rockpool", "spikingjelly")


@dataclass(frozen=True)
class SpikeOptions:
    """The options of `compile_model` that have these names."""

    framework: str | None = None
    dt: float | None = None
    subtract: bool = False
    reset: str | None = None
    multi_spike: bool = False
    single_spike: bool = False
    v_min: float | None = None

    def __post_init__(self) -> None:
        if self.framework is not None and str(self.framework).lower() not in FRAMEWORKS:
            raise SyncompError(
                f"--framework is one of {', '.join(FRAMEWORKS)}, not {self.framework!r}"
            )
        resets = [reset.value for reset in SpikeReset]
        if self.reset is not None and self.reset not in resets:
            raise SyncompError(f"--reset is one of {', '.join(resets)}, not {self.reset!r}")
        if self.subtract and self.reset == SpikeReset.HARD.value:
            raise SyncompError("--subtract and --reset hard contradict each other")
        if self.multi_spike and self.single_spike:
            raise SyncompError("--multi-spike and --single-spike contradict each other")
        if self.dt is not None and not (isinstance(self.dt, Real) and 0 < self.dt < inf):
            raise SyncompError(f"--dt is a positive number of seconds, not {self.dt!r}")
        if self.v_min is not None and not (
            isinstance(self.v_min, Real) and -inf < self.v_min < inf
        ):
            raise SyncompError(f"--v-min is a finite number, not {self.v_min!r}")


@dataclass(frozen=True)
class SpikeRule:
    """`dt` is in the file's unit of time, which is `time_unit` seconds."""

    framework: Framework
    dt: float | None
    time_unit: float = 1.0
    v_min: float | None = None
    step_origin: str = ""

    @property
    def seconds(self) -> float:
        return float(f"{self.dt * self.time_unit:.15g}") if self.dt else 1.0

    def __str__(self) -> str:
        own = self.framework
        step = f"{self.seconds:g} s ({self.step_origin})"
        if self.time_unit != 1:
            step += f", which the file's time constants count as {self.dt:g}"
        test = f"v {'>=' if own.fires_at_threshold or own.multi_spike else '>'} threshold"
        spikes = "floor(v / threshold) spikes" if own.multi_spike else "one spike"
        floor = "" if self.v_min is None else f" No v falls below {self.v_min:g}."
        return (
            f"Rule: {own.title}. The step dt is {step}. A leaky state decays by "
            f"{own.decay.value}. At {test}, a neuron fires {spikes}, and v "
            f"{own.reset.meaning}.{floor}"
        )


def rule_for(traits: exporters.Traits, options: SpikeOptions) -> SpikeRule:
    name = (options.framework or "nir").lower()
    _question_the_framework(options.framework and name, exporters.likely_framework(traits))
    framework = _with_changes(FRAMEWORKS[name], options)
    unit = exporters.time_unit(name, traits, options.dt)
    found = exporters.step_in_file(name, traits)
    if options.dt is not None:
        dt, origin = exporters.step_in_file_unit(options.dt, unit), "from --dt"
        is_snntorchs = name == "snntorch" and exporters.has_snntorchs_step(traits)
        _question_the_step(dt, framework.dt if is_snntorchs else found)
    elif found is not None:
        dt, origin = found, "from the file's r"
    elif framework.dt is not None:
        dt, origin = framework.dt / unit, f"the default of {framework.title}"
    else:
        dt, origin = None, "as no --dt was given"
    return SpikeRule(framework, dt, unit, options.v_min, origin)


def _with_changes(framework: Framework, options: SpikeOptions) -> Framework:
    reset = framework.reset
    if options.reset is not None:
        reset = SpikeReset(options.reset)
    elif options.subtract and reset == SpikeReset.HARD:
        reset = SpikeReset.SUBTRACT
    multi_spike = (framework.multi_spike or options.multi_spike) and not options.single_spike
    changed = replace(framework, reset=reset, multi_spike=bool(multi_spike))
    if changed == framework:
        return framework
    return replace(changed, title=f"{framework.title}, changed by the options")


def _question_the_framework(named: str | None, likely: str | None) -> None:
    if likely is None or named in ("nir", likely):
        return
    looks = f"this graph looks like an export of {FRAMEWORKS[likely].title}"
    if named is None:
        warn(
            f"{looks}, which has a rule of its own. Give --framework {likely}, with --dt if the "
            "step was not its default, or --framework nir to keep NIR's rule"
        )
    elif likely in _UNMISTAKABLE and (named, likely) != ("spikingjelly", "snntorch"):
        warn(f"{looks}, but is compiled with --framework {named}")


def _question_the_step(given: float, in_file: float | None) -> None:
    if in_file is not None and not isclose(given, in_file, rel_tol=1e-3):
        warn(
            f"the file was exported for a step of {in_file:g} s, so --dt {given:g} makes it "
            "another network. To set only the time that a step gathers events for, use --bin-us "
            "of `syncomp run`"
        )
