# The C types of multilevel_kernels.py.
cimport cython
from libc.stdint cimport int32_t

cdef double _STRONG, _STIFF, _TIE, _MOST_DAMPING, _FADED, _TINY

@cython.locals(value=double, i=Py_ssize_t, k=Py_ssize_t, inflow=double, near=double)
cpdef void sweep_up(const int32_t[::1] start, const int32_t[::1] lower, const double[::1] up,
                    const double[::1] stay, const double[::1] known, double[::1] below,
                    double[::1] x) noexcept

@cython.locals(near=double, value=double, i=Py_ssize_t, inflow=double, k=Py_ssize_t)
cpdef void sweep_down(const int32_t[::1] start, const int32_t[::1] lower, const double[::1] down,
                      const double[::1] stay, double[::1] known, const double[::1] below,
                      double[::1] x) noexcept

@cython.locals(i=Py_ssize_t, residual=double, k=Py_ssize_t)
cpdef void restrict(const int32_t[::1] start, const int32_t[::1] lower, const double[::1] up,
                    const double[::1] below, const double[::1] x, const int32_t[::1] group,
                    double[::1] sums) noexcept

@cython.locals(i=Py_ssize_t, value=double, k=Py_ssize_t)
cpdef void prolong(const int32_t[::1] start, const int32_t[::1] lower, const double[::1] down,
                   const double[::1] weight, const int32_t[::1] group, const double[::1] coarse,
                   double[::1] known) noexcept

@cython.locals(i=Py_ssize_t, residual=double, k=Py_ssize_t)
cpdef void product(const int32_t[::1] start, const int32_t[::1] lower, const double[::1] up,
                   const double[::1] below, const double[::1] x, const double[::1] right,
                   const double[::1] scale, double[::1] out) noexcept

@cython.locals(i=Py_ssize_t, k=Py_ssize_t, j=Py_ssize_t, link=Py_ssize_t)
cpdef void add_flows(const int32_t[::1] start, const int32_t[::1] lower, const double[::1] up,
                     const double[::1] down, const double[::1] weight, const int32_t[::1] group,
                     const int32_t[::1] merged, double[::1] coarse_up, double[::1] coarse_down,
                     double[::1] inner) noexcept

@cython.locals(i=Py_ssize_t, k=Py_ssize_t)
cpdef void add_totals(const int32_t[::1] start, const int32_t[::1] lower, const double[::1] up,
                      const double[::1] down, double[::1] total) noexcept

@cython.locals(i=Py_ssize_t, k=Py_ssize_t, flow=double, series=double, less=double, own=double,
               far=double)
cpdef void damp(const int32_t[::1] start, const int32_t[::1] lower, double[::1] up,
                double[::1] down, const double[::1] inner) noexcept

@cython.locals(i=Py_ssize_t, k=Py_ssize_t, j=Py_ssize_t, value=double, stiff=Py_ssize_t)
cpdef void strengths(const int32_t[::1] start, const int32_t[::1] lower, const double[::1] up,
                     const double[::1] down, const double[::1] weight, const double[::1] inner,
                     double[::1] inflow, double[::1] outflow, double[::1] strength,
                     double[::1] strongest) noexcept

@cython.locals(count=Py_ssize_t, i=Py_ssize_t, k=Py_ssize_t, free=double, partner=Py_ssize_t)
cpdef Py_ssize_t pair(const int32_t[::1] start, const int32_t[::1] lower,
                      const double[::1] strength, double[::1] best, int32_t[::1] friend,
                      int32_t[::1] group) noexcept

@cython.locals(i=Py_ssize_t, count=Py_ssize_t, row=Py_ssize_t, k=Py_ssize_t, far=Py_ssize_t,
               following=Py_ssize_t, own=Py_ssize_t)
cpdef Py_ssize_t merge_links(const int32_t[::1] start, const int32_t[::1] other,
                             const int32_t[::1] group, int32_t[::1] merged,
                             int32_t[::1] coarse_start, int32_t[::1] coarse_lower,
                             int32_t[::1] last, int32_t[::1] earlier) noexcept
