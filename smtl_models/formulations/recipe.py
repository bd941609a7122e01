"""Where pickled models from earlier releases look for `FormulationSpec`."""

from smtl_models.formulations.spec import FormulationSpec

Recipe = FormulationSpec
