#include <map>

#include "arrays.h"

namespace epi::gxe {
namespace {

using Genotypes = nb::ndarray<nb::ro, nb::ndim<2>, nb::c_contig, nb::device::cpu>;

Block as_block(const Genotypes& genotypes, Index samples) {
  const Index variants = genotypes.shape(0), stride = genotypes.shape(1);
  if (genotypes.dtype() == nb::dtype<float>()) {
    require(stride == samples, "the dosages must have a column for each sample");
    return {nullptr, static_cast<const float*>(genotypes.data()), variants, stride};
  }
  require(genotypes.dtype() == nb::dtype<Word>(), "genotypes must be float32 or uint64");
  require(stride == (samples + kWordSamples - 1) / kWordSamples, "the calls must fit the samples");
  return {static_cast<const Word*>(genotypes.data()), nullptr, variants, stride};
}

template <typename T, typename Work>
Out<T> computed(std::initializer_list<std::size_t> shape, Work work) {
  Out<T> out = new_array<T>(shape);
  if (out.size()) {
    nb::gil_scoped_release unlocked;
    work(out.data());
  }
  return out;
}

Out<Word> arrange(In<std::uint8_t, 2> bed, In<bool, 1> flipped, In<Index, 1> samples) {
  require(flipped.size() == bed.shape(0), "there must be a flag for each variant");
  require(all_within(samples, 0, 4 * bed.shape(1)), "a sample is out of range");
  const std::size_t words = (samples.size() + kWordSamples - 1) / kWordSamples;
  return computed<Word>({bed.shape(0), words}, [&](Word* out) {
    arrange_calls(bed.data(), bed.shape(0), bed.shape(1), flipped.data(), samples.data(),
                  samples.size(), out);
  });
}

Out<double> missing(const std::string& name, Genotypes genotypes, In<double, 2> values) {
  const Passes& kernel = find_kernel(name).gxe;
  const Block block = as_block(genotypes, values.shape(0));
  const std::size_t cells = values.shape(1) * (values.shape(1) + 1) / 2;
  return computed<double>({genotypes.shape(0), cells}, [&](double* out) {
    kernel.missing_products(block, as_matrix(values), out);
  });
}

Out<double> moments(const std::string& name, Genotypes genotypes, In<double, 2> first,
                    In<double, 2> second) {
  const Passes& kernel = find_kernel(name).gxe;
  require(first.shape(0) == second.shape(0), "the tables must have the same samples");
  const Block block = as_block(genotypes, first.shape(0));
  return computed<double>({first.shape(1) + second.shape(1), genotypes.shape(0)}, [&](double* out) {
    kernel.moments(block, as_matrix(first), as_matrix(second), out);
  });
}

Out<double> model_sums(const std::string& name, const std::string& model, const std::string& sums,
                       Genotypes genotypes, In<double, 2> covariates, In<double, 2> modifiers,
                       In<double, 1> outcome, In<double, 1> times, In<Index, 1> variants,
                       In<double, 2> coefficients) {
  const Passes& kernel = find_kernel(name).gxe;
  const Design design = {as_matrix(covariates), as_matrix(modifiers), outcome.data()};
  const std::size_t samples = outcome.size(), size = design.size();
  const Block block = as_block(genotypes, samples);
  const Problems problems = {variants.data(), coefficients.data(), Index(variants.size())};
  require(covariates.shape(0) == samples && modifiers.shape(0) == samples,
          "the design must have a row for each sample");
  require(times.size() == (model == "cox" ? samples : 0), "only a Cox model has times");
  const std::size_t terms = modifiers.shape(1);
  const bool linear = model == "linear";
  require(terms > 0 || !linear, "a linear model needs a genotype term");
  require(coefficients.shape(0) == (linear ? terms + 1 : 1) * size &&
              coefficients.shape(1) == variants.size(),
          "the coefficients must be predictors by variants");
  require(all_within(variants, 0, block.variants), "a variant is out of range");
  const std::map<std::string, std::pair<Want, std::size_t>> kinds = {
      {"information", {Want::kInformation, 1 + size + size * size}},
      {"meat", {Want::kMeat, linear ? 1 + terms * terms : size * size}},
      {"rough_meat", {Want::kRoughMeat, 1 + terms * terms}},
      {"fitted_change", {Want::kFittedChange, size}},
      {"weight_change", {Want::kWeightChange, size + size * size}}};
  require((model == "logistic" && kinds.count(sums) && sums != "rough_meat") ||
              (model == "cox" && (sums == "information" || sums == "meat")) ||
              (linear && (sums == "meat" || sums == "rough_meat")),
          "this model has no such sums");
  const Want want = kinds.at(sums).first;
  const std::size_t rows = kinds.at(sums).second;
  return computed<double>({rows, variants.size()}, [&](double* out) {
    if (linear) kernel.linear_meat(block, design, problems, want, out);
    if (model == "logistic") kernel.logistic(block, design, problems, want, out);
    if (model == "cox") kernel.cox(block, design, times.data(), problems, want, out);
  });
}

}  // namespace
}  // namespace epi::gxe

void epi::bind_gxe(nb::module_& module) {
  module.def("arrange_calls", gxe::arrange);
  module.def("variant_missing_products", gxe::missing);
  module.def("variant_moments", gxe::moments);
  module.def("variant_model_sums", gxe::model_sums);
}
