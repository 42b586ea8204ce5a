"""A run between two steps."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxweb.model.systems.system import Links
from jaxweb.solve.care import Care
from jaxweb.solve.controller import Controller
from jaxweb.solve.drive import Drive
from jaxweb.solve.guard import Guard
from jaxweb.solve.methods.method import Memory
from jaxweb.solve.signs import Signs
from jaxweb.solve.status import Code

Records = dict[str, PyTree[Array]]  # what each observer has gathered, by its name


class State(NamedTuple):
    """All that a step reads and changes."""

    time: Float[Array, ""]
    log_biomass: Float[Array, " species"]  # finite and meaningless for the dead; the pools' amounts come last
    alive: Bool[Array, " species"]
    extinction_time: Float[Array, " species"]
    links: Links
    status: Int[Array, ""]
    steps: Int[Array, ""]  # attempts, refused ones included
    controller: Controller
    guard: Guard
    signs: Signs
    care: Care
    drive: Drive | None  # without a forcing, there is none
    memory: Memory  # the method's
    watch: PyTree[Array]  # what the skipping of cycles follows from step to step

    @property
    def running(self) -> Array:
        return self.status == Code.RUNNING.value

    @property
    def must_start_again(self) -> Array:
        """With a careful pass. After a test of the modes, the step that it was for comes first."""
        return self.signs.is_delicate & ~self.care.is_careful & ~self.guard.just_tested

    @property
    def allowed_error(self) -> Array:
        """In the next step."""
        return self.care.allowed_error(self.signs.amplitude, self.drive)

    @property
    def errors_add_up(self) -> Array:
        """If so, each species' error counts alone. The many that rest would dilute those of the few that swing."""
        return self.care.is_careful if self.drive is None else self.care.is_careful & ~self.drive.sets_the_pace


class Origin(NamedTuple):
    """A run at time 0, as each pass finds it."""

    log_biomass: Float[Array, " species"]
    alive: Bool[Array, " species"]
    links: Links
    fastest: Array  # about the largest |λ|
    first_step: Array  # the length of the quick pass's


class Progress(NamedTuple):
    """A run that can be put aside and taken up again, on any device."""

    state: State
    records: Records
    origin: Origin
    history: PyTree[Array]  # of its cycles. It is large and seldom needed, so the steps do not carry it.
