"""Draw the first-layer filters of the shipped Connect Four network into filters.png."""

from matplotlib.figure import Figure
from safetensors.numpy import load_file

from boardgym_agents.weights import shipped

PLANES = ["own", "opponent", "landing", "own threat", "opponent's threat", "odd rows", "board"]

# A convolution's weight is [filters, 3 * 3 * input planes].
weight = load_file(shipped("alphazero")["ConnectFour"])["stem.weight"]
filters = weight.reshape(len(weight), 3, 3, len(PLANES))

figure = Figure(figsize=(0.4 * len(filters) + 1.5, 3.4), dpi=110)
grid = figure.subplots(len(PLANES), len(filters), gridspec_kw={"left": 0.1, "right": 0.99})
for number, kernel in enumerate(filters):
    limit = abs(kernel).max()
    for plane, name in enumerate(PLANES):
        cell = grid[plane, number]
        cell.imshow(kernel[:, :, plane], cmap="RdBu", vmin=-limit, vmax=limit)
        cell.set(xticks=[], yticks=[])
        grid[plane, 0].set_ylabel(name, rotation=0, ha="right", va="center", size=9)
figure.suptitle("A column per filter: blue excites, red inhibits")
figure.savefig("filters.png")
print("Wrote filters.png")
