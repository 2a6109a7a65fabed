// gpu_epistasis._kernels; its interface is described in _kernels.pyi.
#include "arrays.h"

NB_MODULE(_kernels, module) {
  epi::bind_cholesky(module);
  epi::bind_dosages(module);
  epi::bind_engine(module);
  epi::bind_gxe(module);
  epi::bind_host(module);
}
