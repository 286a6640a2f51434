"""Real backbones from the topohub package, as lab scenarios."""

import topohub

from tests.support.lab.networks import backbone

BACKBONES = ["TataNld", "Uninett2010", "Surfnet", "Dfn", "Geant2012"]


def real_backbone(name, **options):
    """Takes the options of `backbone`, such as `kind="everything"`."""
    edges = topohub.get(f"topozoo/{name}")["edges"]
    return backbone([(f"n{e['source']}", f"n{e['target']}", e["dist"]) for e in edges], **options)
