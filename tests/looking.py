"""Reading pictures of solids and surfaces."""

import numpy as np
from mpl_toolkits.mplot3d.proj3d import proj_transform


def hues(colors):
    """Colours without their shading."""
    return colors[..., :3] / colors[..., :3].max(axis=-1, keepdims=True)


def pixels(ax, points):
    ax.figure.set_dpi(60)
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1] / 255
    places = np.transpose(proj_transform(*np.transpose(points), ax.M)[:2])
    columns, rows = ax.transData.transform(places).astype(int).T
    return image[rows, columns]


def readings(ax, points):
    """The values that a reader would take from a picture with `cmap="cool"`, whose red and green sum to its blue."""
    low, high = ax.figure.axes[1].get_ylim()
    return low + (high - low) * hues(pixels(ax, points))[:, 0]


def areas(skin):
    a, b, c = skin.x.reshape(3, -1)[:, skin.small_cells].T
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).reshape(len(skin.triangles.cells), -1).sum(axis=1) / 2
