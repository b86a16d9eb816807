# Written by record.py with ldqbd 0.1.0. Do not edit.
names: [Blocks, Bounds, Checkup, Distribution, Export, InputError, Interval, LdqbdError, LdqbdWarning,
  Marginal, Matrices, Moments, NotConvergedError, NotUniqueError, Passage, Regression, Result, Solution,
  Sweep, UnstableError, __version__, bounds, check, distribution, examples, export, load, matrices,
  passage, regress, schema, solve, sweep]
functions:
  bounds:
    positional: [model]
    keywords: [set, N, tol, max_level, max_memory, quiet, progress, K, drift]
  check:
    positional: [model]
    keywords: [set, N, tol, max_level, max_memory, quiet, progress, top, method, order, level]
  distribution:
    positional: [model]
    keywords: [set, N, tol, max_level, max_memory, quiet, progress, top, marginal, quantile, tail,
      method, memory, preprocess_to, doublings]
  examples:
    positional: []
    keywords: []
  export:
    positional: [model]
    keywords: [set, N, tol, max_level, max_memory, quiet, progress, top]
  load:
    positional: [source]
    keywords: []
  matrices:
    positional: [model]
    keywords: [set, N, tol, max_level, max_memory, quiet, progress, level, method, dual, max_iterations]
  passage:
    positional: [model, source, target]
    keywords: [set, N, tol, max_level, max_memory, quiet, progress, order]
  regress:
    positional: [paths]
    keywords: [set, N, tol, max_level, max_memory, quiet, progress, top, method, order, jobs, scheduler]
  schema:
    positional: []
    keywords: []
  solve:
    positional: [model]
    keywords: [set, N, tol, max_level, max_memory, quiet, progress, top, method, order]
  sweep:
    positional: [model, vary]
    keywords: [set, N, tol, max_level, max_memory, quiet, progress, top, method, order, jobs, scheduler,
      show, digits, journal, resume]
results:
  solve:
    class: Solution
    attributes: [N, estimated_error, measures, method, moments, rates, residual, rewards, status,
      warnings]
    methods:
      render: [format=]
      to_dict: []
  bounds:
    class: Bounds
    attributes: [K, N, certificate, drift, means, measures, rates, rewards, status, variances, warnings]
    methods:
      render: [format=]
      to_dict: []
  distribution:
    class: Distribution
    attributes: [N, estimated_error, marginals, method, probabilities, residual, states, status, warnings]
    methods:
      plot: [path]
      render: [format=]
      save_states: [path]
      to_dict: []
  passage:
    class: Passage
    attributes: [N, method, status, time, warnings]
    methods:
      render: [format=]
      to_dict: []
  matrices:
    class: Matrices
    attributes: [G, R, U, decay_rate, level, method, residual, status, warnings]
    methods:
      render: [format=]
      to_dict: []
  check:
    class: Checkup
    attributes: [N, block_sizes, blocks, method, stability, states, status, warnings]
    methods:
      render: [format=]
      to_dict: []
  sweep:
    class: Sweep
    attributes: [axes, columns, status, statuses, warnings]
    methods:
      plot: [path]
      render: [format=]
      to_dict: []
  regress:
    class: Regression
    attributes: [passed, status, statuses, warnings]
    methods:
      render: [format=]
      save_junit: [path]
      to_dict: []
  export:
    class: Export
    attributes: [N, generator, rewards, states, status, warnings]
    methods:
      render: [format=]
      save: [path, to=]
      to_dict: []
fields:
  Blocks:
    names: [down, local, up, rewards, measures, first, last, time, diagonal, drift, name]
    required: [down, local, up]
    positional: []
  Moments:
    names: [mean, variance, skewness, excess_kurtosis, raw, cumulants]
    required: [mean, variance, skewness, excess_kurtosis, raw, cumulants]
    positional: [mean, variance, skewness, excess_kurtosis, raw, cumulants]
  Marginal:
    names: [values, probabilities, quantiles, exceeds]
    required: [values, probabilities, quantiles, exceeds]
    positional: [values, probabilities, quantiles, exceeds]
  Interval:
    names: [lower, upper]
    required: [lower, upper]
    positional: [lower, upper]
exceptions:
  InputError:
    bases: [LdqbdError, Exception]
    values: {status: invalid, exit_code: 2}
  LdqbdError:
    bases: [Exception]
    values: {status: invalid, exit_code: 2}
  LdqbdWarning:
    bases: [UserWarning, Warning, Exception]
    values: {}
  NotConvergedError:
    bases: [LdqbdError, Exception]
    values: {status: not-converged, exit_code: 4}
  NotUniqueError:
    bases: [LdqbdError, Exception]
    values: {status: not-unique, exit_code: 3}
  UnstableError:
    bases: [LdqbdError, Exception]
    values: {status: unstable, exit_code: 3}
error_attributes: [exit_code, message, place, remedy, result, status]
commands:
  ldqbd:
    flags: [--version, -h, --help]
  ldqbd bounds:
    flags: [-K, --K, --drift, --set, -N, --N, --tol, --max-level, --max-memory, --format, --output,
      --quiet, -h, --help]
    --format: [table, json, csv, latex]
  ldqbd check:
    flags: [--level, --set, -N, --N, --tol, --max-level, --max-memory, --method, --top, --order, --format,
      --output, --quiet, -h, --help]
    --method: [auto, horner, forward, sparse, geometric]
    --top: [cut, reflect]
    --format: [table, json, csv, latex]
  ldqbd completion:
    flags: [-h, --help]
  ldqbd distribution:
    flags: [--marginal, --quantile, --tail, --states, --plot, --method, --memory, --preprocess-to,
      --doublings, --top, --set, -N, --N, --tol, --max-level, --max-memory, --format, --output, --quiet,
      -h, --help]
    --method: [auto, mcf, bright-taylor, gaver, sparse, geometric]
    --memory: [auto, full, sqrt]
    --top: [cut, reflect]
    --format: [table, json, csv, latex]
  ldqbd examples:
    flags: [--format, --output, --quiet, -h, --help]
    --format: [table, json, csv, latex]
  ldqbd export:
    flags: [--to, --top, --set, -N, --N, --tol, --max-level, --max-memory, --format, --output, --quiet,
      -h, --help]
    --to: [mtx, mat, prism]
    --top: [cut, reflect]
    --format: [table, json, csv, latex]
  ldqbd matrices:
    flags: [--level, --method, --dual, --max-iterations, --set, -N, --N, --tol, --max-level, --max-memory,
      --format, --output, --quiet, -h, --help]
    --method: [auto, cr, lr, u-based, restricted]
    --dual: [bright, ramaswami]
    --format: [table, json, csv, latex]
  ldqbd passage:
    flags: [--from, --to, --order, --set, -N, --N, --tol, --max-level, --max-memory, --format, --output,
      --quiet, -h, --help]
    --format: [table, json, csv, latex]
  ldqbd regress:
    flags: [--junit, --jobs, --scheduler, --set, -N, --N, --tol, --max-level, --max-memory, --method,
      --top, --order, --format, --output, --quiet, -h, --help]
    --method: [auto, horner, forward, sparse, geometric]
    --top: [cut, reflect]
    --format: [table, json, csv, latex]
  ldqbd schema:
    flags: [--format, --output, --quiet, -h, --help]
    --format: [table, json, csv, latex]
  ldqbd solve:
    flags: [--set, -N, --N, --tol, --max-level, --max-memory, --method, --top, --order, --format,
      --output, --quiet, -h, --help]
    --method: [auto, horner, forward, sparse, geometric]
    --top: [cut, reflect]
    --format: [table, json, csv, latex]
  ldqbd sweep:
    flags: [--vary, --show, --digits, --plot, --resume, --jobs, --scheduler, --set, -N, --N, --tol,
      --max-level, --max-memory, --method, --top, --order, --format, --output, --quiet, -h, --help]
    --method: [auto, horner, forward, sparse, geometric]
    --top: [cut, reflect]
    --format: [table, json, csv, latex]
shells: [bash, zsh, fish]
spec_keys: [state, events, rewards, name, description, time, parameters, constraints, define, level,
  components, blocks, diagonal, measures, moments, drift, solver, expect]
outputs:
  solve mm1.yaml:
    exit_code: 0
    status: ok
    json:
      $: [schema, status, warnings, model, parameters, method, N, route, rewards, measures, rates,
        moments, accuracy]
      $.parameters: [lambda, mu]
      $.rewards: [L]
      $.measures: [W]
      $.rates: [arrive, depart]
      $.moments: [n]
      $.moments.n: [mean, variance, skewness, excess_kurtosis, raw, cumulants]
      $.accuracy: [estimated_error, top_level_probability, residual]
    csv: kind,name,value,error
  solve mm1.yaml --N 5:
    exit_code: 0
    status: truncated
    json:
      $: [schema, status, warnings, model, parameters, method, N, route, rewards, measures, rates,
        moments, accuracy]
      $.parameters: [lambda, mu]
      $.rewards: [L]
      $.measures: [W]
      $.rates: [arrive, depart]
      $.moments: [n]
      $.moments.n: [mean, variance, skewness, excess_kurtosis, raw, cumulants]
      $.accuracy: [estimated_error, top_level_probability, residual]
    csv: kind,name,value,error
  solve mm1.yaml --set lambda=3:
    exit_code: 3
    status: unstable
    json:
      $: [schema, status, warnings, error]
      $.error: [message, file, line]
    csv: ''
  solve mm1.yaml --set typo=3:
    exit_code: 2
    status: invalid
    json:
      $: [schema, status, warnings, error]
      $.error: [message, file, line]
    csv: ''
  solve mm1.yaml --method forward --max-level 5:
    exit_code: 4
    status: not-converged
    json:
      $: [schema, status, warnings, error, model, parameters, method, N, route, rewards, measures,
        rates, moments, accuracy]
      $.error: [message, file, line]
      $.parameters: [lambda, mu]
      $.rewards: [L]
      $.measures: [W]
      $.rates: [arrive, depart]
      $.moments: [n]
      $.moments.n: [mean, variance, skewness, excess_kurtosis, raw, cumulants]
      $.accuracy: [estimated_error, top_level_probability, residual]
    csv: kind,name,value,error
  bounds mm1.yaml:
    exit_code: 0
    status: ok
    json:
      $: [schema, status, warnings, model, parameters, method, N, bounds, rates, moments, certificate]
      $.parameters: [lambda, mu]
      $.bounds: [L, W]
      $.bounds.L: [lower, upper]
      $.bounds.W: [lower, upper]
      $.rates: [arrive, depart]
      $.rates.arrive: [lower, upper]
      $.rates.depart: [lower, upper]
      $.moments: [n]
      $.moments.n: [mean, variance]
      $.moments.n.mean: [lower, upper]
      $.moments.n.variance: [lower, upper]
      $.certificate: [kind, drift, found, K, checked_to, holds_above, allowance]
    csv: kind,name,lower,upper
  distribution mm1.yaml --tail 3:
    exit_code: 0
    status: ok
    json:
      $: [schema, status, warnings, model, parameters, method, N, memory, marginals, accuracy]
      $.parameters: [lambda, mu]
      $.memory: [scheme, matrices]
      $.marginals: [level, n]
      $.marginals.level: [values, probabilities, quantiles, tail, exceeds]
      $.marginals.level.quantiles: ['0.5', '0.9', '0.95', '0.99', '0.999']
      $.marginals.level.exceeds: ['3']
      $.marginals.n: [values, probabilities, quantiles, tail, exceeds]
      $.marginals.n.quantiles: ['0.5', '0.9', '0.95', '0.99', '0.999']
      $.marginals.n.exceeds: ['3']
      $.accuracy: [estimated_error, top_level_probability, residual]
    csv: marginal,value,probability,tail
  passage mm1.yaml --from 1 --to 0:
    exit_code: 0
    status: ok
    json:
      $: [schema, status, warnings, model, parameters, method, N, from, to, moments, accuracy]
      $.parameters: [lambda, mu]
      $.moments: [time]
      $.moments.time: [mean, variance, skewness, excess_kurtosis, raw, cumulants]
      $.accuracy: [estimated_error]
    csv: kind,name,value,error
  matrices mm1.yaml:
    exit_code: 0
    status: ok
    json:
      $: [schema, status, warnings, model, parameters, method, N, R, G, U, decay_rate, accuracy, level,
        levels_per_block, repeats_from, convention, detail]
      $.parameters: [lambda, mu]
      $.accuracy: [residual]
      $.convention: [R, G, U, convention]
    csv: matrix,row,column,value
  matrices modulated.yaml --level 2:
    exit_code: 0
    status: ok
    json:
      $: [schema, status, warnings, model, parameters, method, N, R, G, U, decay_rate, accuracy, level,
        levels_per_block, repeats_from, convention, detail]
      $.parameters: [Q, rates, mu]
      $.accuracy: [residual]
      $.convention: [R, G, U, convention]
    csv: matrix,row,column,value
  check mm1.yaml --level 1:
    exit_code: 0
    status: ok
    json:
      $: [schema, status, warnings, model, parameters, method, N, route, reason, time, levels, block_sizes,
        stability, blocks]
      $.parameters: [lambda, mu]
      $.levels: [map, first, last, checked_to, longest_jump]
      $.stability: [verdict, reason]
      $.blocks: [level, states, down, local, up]
      $.blocks.down: [level, states, matrix]
      $.blocks.local: [level, states, matrix]
      $.blocks.up: [level, states, matrix]
    csv: block,from,to,value
  sweep mm1.yaml --vary lambda=1,3:
    exit_code: 3
    status: unstable
    json:
      $: [schema, status, warnings, model, vary, runs]
      $.vary: [lambda]
      $.runs[]: [schema, status, warnings, model, parameters, method, N, route, rewards, measures,
        rates, moments, accuracy, point, error]
      $.runs[].parameters: [lambda, mu]
      $.runs[].rewards: [L]
      $.runs[].measures: [W]
      $.runs[].rates: [arrive, depart]
      $.runs[].moments: [n]
      $.runs[].moments.n: [mean, variance, skewness, excess_kurtosis, raw, cumulants]
      $.runs[].accuracy: [estimated_error, top_level_probability, residual]
      $.runs[].point: [lambda]
      $.runs[].error: [message, file, line]
    csv: lambda,L,W,rate(arrive),rate(depart),mean(n),variance(n),N,estimated_error,status
  regress mm1.yaml:
    exit_code: 0
    status: ok
    json:
      $: [schema, status, warnings, specs]
      $.specs[]: [file, status, checks]
      $.specs[].checks[]: [name, expected, found, passed, difference, allowed, run]
    csv: file,run,name,expected,found,difference,status
  regress mm1.yaml --set lambda=3:
    exit_code: 1
    status: mismatch
    json:
      $: [schema, status, warnings, specs]
      $.specs[]: [file, status, checks, error]
      $.specs[].error: [message, file, line]
    csv: file,run,name,expected,found,difference,status
  export mm1.yaml --N 5 --output chain.mtx:
    exit_code: 0
    status: ok
    json:
      $: [schema, status, warnings, model, parameters, method, N, states, entries, top, files]
      $.parameters: [lambda, mu]
    csv: property,value
  examples:
    exit_code: 0
    status: ok
    json:
      $: [schema, status, warnings, examples]
      $.examples[]: [name, model]
    csv: name,model
