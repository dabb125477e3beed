"""The planner's end of one worker, and the batches of requests that it carries."""

from abc import ABC, abstractmethod
from collections import OrderedDict, deque
from dataclasses import dataclass
from typing import Any, Protocol

from wuuct.replicas.specs import PAYLOADS_KEPT, CopySpec
from wuuct.states.transport import Frozen
from wuuct.tasks.messages import Failure, Request


class Client(Protocol):
    """The channel that a job came from."""

    served_seconds: float
    communication_seconds: float
    deadline: float
    spec: CopySpec
    confirmed: set["Link"]
    in_bulk: bool
    max_losses: int
    closed: bool

    def deliver(self, ticket: int, result: Any) -> None: ...

    def fail(self, error: Exception) -> None: ...


@dataclass(slots=True, eq=False)
class Job:
    ticket: int
    request: Request
    losses: int = 0
    """Workers lost while running it."""
    blame: float = 0.0
    """The same, less for those that it is unlikely to have killed."""
    alone: bool = False
    """It was in a batch that lost its worker, so it travels alone from now on."""


@dataclass(slots=True, eq=False)
class Batch:
    client: Client
    jobs: list[Job]
    abandoned: bool = False

    def requests(self) -> list[Request]:
        return [job.request for job in self.jobs]


class Supervisor(Protocol):
    def finished(self, link: "Link", results: list[Any], seconds: float) -> None:
        """The link's oldest batch is done, after `seconds` of work."""

    def lost(self, link: "Link") -> None:
        """The link's worker is gone."""


class Link(ABC):
    """Runs batches in order. After a loss it is stopped, and a new link takes its place."""

    def __init__(self, supervisor: Supervisor) -> None:
        self.supervisor = supervisor
        self.batches: deque[Batch] = deque()
        self.has_answered = False
        self._payloads: OrderedDict[int, None] = OrderedDict()

    def spec_for(self, client: Client) -> CopySpec:
        """Less the payloads that the worker has kept from earlier batches."""
        spec = client.spec
        if not (numbers := [payload.number for payload in spec.payloads()]):
            return spec
        spec = spec.without(self._payloads.keys() & numbers)
        for number in numbers:
            self._payloads[number] = None
            self._payloads.move_to_end(number)
        while len(self._payloads) > PAYLOADS_KEPT:
            self._payloads.popitem(last=False)
        return spec

    def forget_payloads(self) -> None:
        """After a batch that may not have reached the worker."""
        self._payloads.clear()

    @abstractmethod
    async def start(self) -> None:
        """Raises `WorkerLost` if the worker dies on the way."""

    @abstractmethod
    def send(self, batch: Batch) -> None: ...

    @abstractmethod
    def abandon(self, batch: Batch) -> None:
        """Ask the worker to cut the batch short."""

    @abstractmethod
    async def stop(self, grace_seconds: float) -> str:
        """End the worker, and say how it had ended: "was killed by SIGSEGV"."""

    def report(self, answer: Failure | tuple[list[Any], float]) -> None:
        """Pass on the answer to the oldest batch."""
        if isinstance(answer, Failure):
            self.forget_payloads()
            self.supervisor.finished(self, [answer] * len(self.batches[0].jobs), 0.0)
        else:
            self.supervisor.finished(self, *answer)


class Site(ABC):
    """A place where workers run."""

    batch_seconds: float
    """Cheap tasks travel together, up to this much work."""
    prefetch_seconds: float
    """With tasks shorter than this, a worker gets its next batch ahead of time."""

    @abstractmethod
    def link(self, model: Frozen, supervisor: Supervisor) -> Link: ...

    async def close(self, size: int) -> None:  # noqa: B027
        """Called once all `size` links have stopped."""


class WorkerLost(Exception):
    """A worker died before it was ready."""
