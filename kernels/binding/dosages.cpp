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

// Every instruction set gives the same bits in these two, so the fastest serves.
auto summarise_dosages(const In<float, 2>& dosages, float call_distance) {
  auto out = new_array<double>({dosages.shape(0), gxe::kSummaryColumns});
  const gxe::Block block = {nullptr, dosages.data(), Index(dosages.shape(0)),
                            Index(dosages.shape(1))};
  nb::gil_scoped_release unlocked;
  supported_kernels().front()->gxe.summarise(block, call_distance, out.data());
  return out;
}

auto code_dosages(const InOut<float, 2>& dosages, const In<bool, 1>& flipped) {
  require(flipped.size() == dosages.shape(0), "there must be a flag for each variant");
  auto out = new_array<double>({2, dosages.shape(0)});
  nb::gil_scoped_release unlocked;
  supported_kernels().front()->gxe.code_dosages(dosages.data(), dosages.shape(0), dosages.shape(1),
                                                flipped.data(), out.data());
  return out;
}

}  // namespace

void bind_dosages(nb::module_& module) {
  module.def("decode_bgen", decode_bgen, nb::arg(), nb::arg(), nb::arg(), nb::arg().noconvert());
  module.def("code_dosages", code_dosages, nb::arg().noconvert(), nb::arg());
  module.def("summarise_dosages", summarise_dosages);
}

}  // namespace epi
