"""Model fits and an inverse problem, on the data that scikit-learn bundles."""

import numpy as np
from scipy.special import expit, log_softmax
from sklearn import datasets

from benchmarks.harness import Case


def table(name, standardised):
    """The features, with a last column of ones, and the labels."""
    features, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
    if standardised:
        spread = features.std(axis=0)
        features = (features - features.mean(axis=0)) / np.where(spread > 0, spread, 1)
    return np.column_stack([features, np.ones(len(features))]), labels


def logistic(features, labels, penalty):
    signed = features * np.where(labels, 1.0, -1.0)[:, None]

    def fg(w):
        margin = signed @ w
        f = np.logaddexp(0, -margin).mean() + penalty * (w @ w) / 2
        return f, penalty * w - expit(-margin) @ signed / len(signed)

    return fg, np.zeros(features.shape[1])


def cross_entropy(scores, onehot):
    """The mean loss, and its derivative by the scores."""
    log_p = log_softmax(scores, axis=1)
    return -(onehot * log_p).sum() / len(scores), (np.exp(log_p) - onehot) / len(scores)


def softmax(features, labels, penalty):
    onehot = np.eye(labels.max() + 1)[labels]

    def fg(w):
        loss, back = cross_entropy(features @ w.reshape(features.shape[1], -1), onehot)
        return loss + penalty * (w @ w) / 2, (features.T @ back).ravel() + penalty * w

    return fg, np.zeros(features.shape[1] * onehot.shape[1])


def network(features, labels, penalty, hidden):
    """One hidden layer of tanh units."""
    onehot = np.eye(labels.max() + 1)[labels]
    split = features.shape[1] * hidden

    def fg(w):
        first, second = w[:split].reshape(-1, hidden), w[split:].reshape(hidden, -1)
        active = np.tanh(features @ first)
        loss, back = cross_entropy(active @ second, onehot)
        by_first = features.T @ ((back @ second.T) * (1 - active * active))
        return loss + penalty * (w @ w) / 2, np.append(by_first, active.T @ back) + penalty * w

    return fg, 0.1 * np.random.default_rng(0).standard_normal(split + hidden * onehot.shape[1])


def denoising(side, weight, smoothing):
    """Smoothed total variation, on a noisy disc and bar."""
    u, v = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    clean = (u * u + v * v < 0.4) + 0.5 * (abs(u - v) < 0.2)
    noisy = clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape)

    def fg(x):
        image = x.reshape(side, side)
        p, q = np.diff(image, axis=0, append=image[-1:]), np.diff(image, append=image[:, -1:])
        length, misfit = np.sqrt(p * p + q * q + smoothing**2), image - noisy
        divergence = np.diff(p / length, axis=0, prepend=0) + np.diff(q / length, prepend=0)
        f = (misfit * misfit).sum() / 2 + weight * length.sum()
        return f, (misfit - weight * divergence).ravel()

    return fg, noisy.ravel()


def cases():
    found = []
    for kind in ("raw", "standardised"):
        for model, name in [
            (logistic, "breast_cancer"),
            (softmax, "iris"),
            (softmax, "wine"),
            (softmax, "digits"),
        ]:
            features, labels = table(name, kind == "standardised")
            label = f"{model.__name__}, {name.replace('_', ' ')}, {kind}"
            found.append(Case(label, *model(features, labels, 1 / len(labels))))
    found.append(Case("neural network, digits", *network(*table("digits", True), 1e-2, 16)))
    found.append(Case("total variation, 128 x 128", *denoising(128, 0.1, 1e-2)))
    return found
