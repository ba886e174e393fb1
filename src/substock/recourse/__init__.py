"""The second stage: what a given stock earns once demand is seen."""

from substock.demand import Scenarios
from substock.model import Model
from substock.recourse.assembly import Assembly
from substock.recourse.backup import Backup
from substock.recourse.chain import Chain
from substock.recourse.kernel import Kernel
from substock.recourse.network import Network
from substock.recourse.shares import Shares

# Fastest first.
KERNELS: tuple[type[Kernel], ...] = (Shares, Chain, Backup, Network, Assembly)


def kernel_for(model: Model) -> type[Kernel]:
    """The fastest kernel that is exact for the problem."""
    return next(kernel for kernel in KERNELS if kernel.fits(model))


def choose_kernel(model: Model, scenarios: Scenarios) -> Kernel:
    """That kernel, on these scenarios."""
    return kernel_for(model)(model, scenarios)
