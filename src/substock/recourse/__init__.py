"""The second stage: what a given stock earns once demand is seen."""

from substock.model import Model, Scenarios
from substock.recourse.backup import Backup
from substock.recourse.chain import Chain
from substock.recourse.kernel import Kernel
from substock.recourse.network import Network


def kernel_for(model: Model) -> type[Kernel]:
    """The fastest kernel that is exact for the problem. Rare ones load when they are needed."""
    if model.share is not None:
        from substock.recourse.shares import Shares

        return Shares
    if len(model.recipes):
        from substock.recourse.assembly import Assembly

        return Assembly
    return Chain if Chain.fits(model) else Backup if Backup.fits(model) else Network


def choose_kernel(model: Model, scenarios: Scenarios) -> Kernel:
    """That kernel, on these scenarios."""
    return kernel_for(model)(model, scenarios)
