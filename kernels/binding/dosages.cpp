#include "../host/bgen.h"
#include "arrays.h"

namespace epi {
namespace {

// Returns the first faulty variant and its fault, or zeros.
std::tuple<Index, int> decode_bgen(const std::vector<In<std::uint8_t, 1>>& variants, int layout,
                                   bool second_allele, const InOut<float, 2>& out) {
  require(variants.size() == out.shape(0), "there must be a row for each variant");
  require(layout == 1 || layout == 2, "the layout must be 1 or 2");
  const Index samples = out.shape(1);
  nb::gil_scoped_release unlocked;
  for (Index v = 0; v < Index(variants.size()); ++v) {
    const bgen::Bytes bytes = {variants[v].data(), Index(variants[v].size())};
    const auto fault =
        bgen::decode(bytes, layout, second_allele, samples, out.data() + v * samples);
    if (fault != bgen::Fault::kNone) return {v, int(fault)};
  }
  return {0, 0};
}

// Every instruction set gives the same bits here, so the fastest serves.
auto summarise_dosages(const In<float, 2>& dosages, float call_distance) {
  auto out = new_array<double>({dosages.shape(0), gxe::kSummaryColumns});
  const gxe::Block block = {nullptr, dosages.data(), Index(dosages.shape(0)),
                            Index(dosages.shape(1))};
  nb::gil_scoped_release unlocked;
  supported_kernels().front()->gxe.summarise(block, call_distance, out.data());
  return out;
}

}  // namespace

void bind_dosages(nb::module_& module) {
  module.def("decode_bgen", decode_bgen, nb::arg(), nb::arg(), nb::arg(), nb::arg().noconvert());
  module.def("summarise_dosages", summarise_dosages);
}

}  // namespace epi
