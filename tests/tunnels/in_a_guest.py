"""What the tests and the benchmark have a guest kernel do."""

from tests.support.lab.mpls import MplsLab
from tests.support.scoring import judged_document


def judged_documents(variants, truth):
    """One cold round in each variant of one network. A change is far quicker than a new lab."""
    documents = []
    with MplsLab(variants[0]) as lab:
        for lab.scenario in variants:
            lab.sync()
            # A veth delivers the reply before the probe's send returns, so no load makes this too short.
            documents.append(judged_document(lab, truth, probe={"timeout": 0.05, "retries": 1, "rate": 5000}))
    return documents
