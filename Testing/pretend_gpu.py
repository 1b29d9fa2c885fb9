"""A GPU's rules, imposed on real CPU tensors, so that whole pipelines can be run under them."""

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map

GPU, CPU = torch.device("mps"), torch.device("cpu")
_MAY_MIX = (Tensor.copy_, torch._has_compatible_shallow_copy_type)


def _placed(tensor):
    return vars(tensor).get("on_gpu", False)


def _leaves(value):
    """torch's own takes longer than most of the operations that are watched."""
    if isinstance(value, dict):
        value = tuple(value.values())
    if not isinstance(value, (tuple, list)):
        return [value]
    return [leaf for part in value for leaf in _leaves(part)]


def _is_gpu(value):
    return isinstance(value, (str, torch.device)) and str(value) == str(GPU)


class PretendGpu(TorchFunctionMode):
    """Tensors sent to `GPU` say that they are there. They may not meet CPU tensors or NumPy, or hold doubles."""

    calls = 0

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        keywords = keywords or {}
        leaves = _leaves((arguments, keywords))
        tensors = [leaf for leaf in leaves if isinstance(leaf, Tensor)]
        placed = any(map(_placed, tensors))
        if function == Tensor.device.__get__:
            return GPU if placed else CPU
        if function == Tensor.data.__set__:
            arguments[0].on_gpu = _placed(arguments[1])
        elif function is Tensor.cpu or (function is Tensor.to and CPU in leaves[1:]):
            return function(arguments[0].clone(), *arguments[1:], **keywords)
        elif placed and function not in _MAY_MIX:
            assert function not in (Tensor.numpy, Tensor.__array__), "A tensor on the GPU was handed to NumPy."
            assert all(_placed(tensor) or not tensor.ndim for tensor in tensors), f"{function} mixes devices."
        if function is torch._C._nn._parse_to or function is torch.device:
            return function(*arguments, **keywords)
        if any(map(_is_gpu, leaves)):
            arguments, keywords = tree_map(lambda leaf: CPU if _is_gpu(leaf) else leaf, (arguments, keywords))
            arguments, placed = (arguments[0].clone(), *arguments[1:]) if function is Tensor.to else arguments, True
        results = function(*arguments, **keywords)
        for result in _leaves(results) if placed and function is not Tensor.copy_ else ():
            if isinstance(result, Tensor):
                assert result.dtype not in (torch.float64, torch.complex128), f"{function} gives doubles."
                result.on_gpu, self.calls = True, self.calls + 1
        return results
