"""Prints PyTorch's rates on one core for the shapes of BenchmarkInfer and BenchmarkTrain."""
import time

import torch

torch.set_num_threads(1)
BATCH, STEPS, INPUTS = 64, 100, 3


def rate(step):
    for _ in range(3):
        step()
    start, runs = time.process_time(), 0
    while time.process_time() - start < 1:
        step()
        runs += 1
    return runs * BATCH * STEPS / (time.process_time() - start) / 1e6


for hidden in (32, 100):
    lstm, head = torch.nn.LSTM(INPUTS, hidden), torch.nn.Linear(hidden, 1)
    adam = torch.optim.Adam([*lstm.parameters(), *head.parameters()])
    x, target = torch.randn(STEPS, BATCH, INPUTS), torch.rand(STEPS, BATCH, 1)

    def infer():
        with torch.inference_mode():
            head(lstm(x)[0])

    def train():
        adam.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(head(lstm(x)[0]), target).backward()
        adam.step()

    print(f"PyTorch {torch.__version__} hidden={hidden}: infer {rate(infer):.2f}, train {rate(train):.2f} Msamples/cpu-s")
