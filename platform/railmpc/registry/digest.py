"""What identifies a model, whatever its version number or workspace."""

from __future__ import annotations

import hashlib

from railmpc.learning.ensemble import Ensemble


def digest(ensemble: Ensemble) -> str:
    found = hashlib.sha256(f"{ensemble.network} {ensemble.recipe}".encode())
    for member in ensemble.members:
        # Not the whole design: a key added to it must not change the digest of a stored model.
        found.update(bytes([member.design.masking]))
        for name, weights in sorted(member.weights.items()):
            found.update(name.encode() + weights.tobytes())
    return found.hexdigest()[:16]
