"""Writes torch_reference.json: what PyTorch computes for a small LSTM with a dense head.

Usage: /usr/bin/python3 torch_reference.py > torch_reference.json
"""
import json

import torch

torch.manual_seed(1)
INPUTS, HIDDEN, OUTPUTS, BATCH, STEPS = 3, 5, 2, 2, 7
lstm = torch.nn.LSTM(INPUTS, HIDDEN)
head = torch.nn.Linear(HIDDEN, OUTPUTS)
lstm.bias_hh_l0.data.zero_()
lstm.bias_hh_l0.requires_grad = False
x = (3 * torch.randn(STEPS, BATCH, INPUTS)).requires_grad_()
target = torch.rand(STEPS, BATCH, OUTPUTS)
layers = [[lstm.bias_ih_l0, lstm.weight_ih_l0, lstm.weight_hh_l0], [head.bias, head.weight]]
params = layers[0] + layers[1]


def flat(tensor):
    return [float(f"{v:.8g}") for v in tensor.flatten().tolist()]


def stored(pick):
    """Both layers in the order of nn's encoding: the bias, then a row for each input."""
    return [v for p in params for v in flat(pick(p).t())]


def step():
    y = head(lstm(x)[0])
    loss = torch.nn.functional.binary_cross_entropy_with_logits(y, target)
    loss.backward()
    return y, loss


out = {"torch": torch.__version__, "weights": stored(lambda p: p), "x": flat(x), "target": flat(target)}
y, loss = step()
out.update(y=flat(y), loss=loss.item(), grads=stored(lambda p: p.grad), dx=flat(x.grad))
adam = torch.optim.Adam(params, lr=0.01)
for _ in range(5):
    adam.zero_grad()
    step()
    torch.nn.utils.clip_grad_norm_(params, 0.05)
    adam.step()
out["trained"] = stored(lambda p: p)
print(json.dumps(out))
