"""Every threshold that chooses between models, discounts evidence or raises a warning, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    # Faults of the data.
    spike_distance: float = 6.0  # robust standard deviations; Gaussian noise does not get so far
    spike_share: float = 0.05  # of the samples; more frequent values are the channel's signal
    spike_variance: float = 0.05  # of a channel's variance; smaller spikes hardly shrink a response
    repeated_values: float = 0.02  # of neighbouring samples; counts up to a mean of 200 are equal more often
    share_at_floor: float = 0.25  # of the samples; with more at its lowest value, a channel is a count of events
    burst_distance: float = 4.0  # robust standard deviations; low enough to catch most of the bursts that reach six
    held_state: float = 10.0  # samples; a value that lasts longer on average is a switch's state, and no event
    large_events: float = 0.1  # the share of its events that are too large to say what is usual for a channel
    shortest_tested: int = 40  # samples; in fewer, any slow response looks like a trend, and a peak like a spike
    trend_errors: float = 8.0  # standard errors of a slope, which are optimistic where the series has a long memory
    trend_variance: float = 0.05  # of a channel's variance; a smaller trend makes no false link

    # Cycles.
    fewest_turns: int = 4  # of a period from the data; with fewer, a wandering level imitates it
    fewest_calendar_turns: int = 2  # of a period that is known beforehand; one turn cannot show that it repeats
    screened_cycle: float = 2.0  # nats; the screen's odds are generous, so a peak with less has no chance in the test
    cycle_log_odds: float = 5.0  # nats, after the price of the frequency; sharp resonances reach lower ones
    calendar_log_odds: float = 3.0  # nats; days, weeks and years are common, and noise seldom gets so far
    clear_line: float = 3.0  # nats; a fundamental with less may be chance, and its harmonics a cycle of their own
    harmonic_log_odds: float = 1.0  # nats; a needless harmonic costs two samples, and a missed one can make links
    calendar_errors: float = 5.0  # standard errors, which are optimistic, by which a line may miss a calendar's period
    most_cycles: int = 8  # more lines than so many cycles have are a spectrum, which is for the links to explain
    periodic_input: float = 0.9  # of an input's variance; with more in cycles, the rest is too little to show links
    input_line: float = 1e-3  # of such an input's variance; a cycle that holds less is not the input's doing
    contradicted_phase: float = 10.0  # nats by which new values must prefer another phase to that of their times

    # Tests of the residuals.
    false_alarms: float = 2e-3  # for each test and network, so that one clean network in a hundred fails any
    harmless_correlation: float = 0.1  # long records make smaller ones clear, but they explain under 1% of the noise
    duplicate_correlation: float = 0.95  # above it, the data cannot tell which of two sources acts
    excess_kurtosis: float = 0.5  # with less, Student's t weighs the rows almost as the Gaussian does
    outlier_share: float = 0.05  # of a node's squared errors; one error that holds more can decide a link
    unequal_noise: float = 0.02  # Bartlett's statistic a row; with less, weights change no link
    changing_noise_margin: float = 10.0  # nats over a constant size; each pair of neighbours counts twice
    curve_gain: float = 0.02  # of the noise variance; a curve that explains less does not pay for its coefficients
    student_margin: float = 3.0  # nats over the Gaussian; the price of choosing the degrees of freedom

    # Choice of a larger model.
    short_record: int = 500  # rows; with fewer, the tests miss much and all extensions together cost little
    short_experiment: int = 50  # samples; such experiments gain much from their first rows and from pooled offsets
    common_cause_nodes: int = 5  # fewer correlated nodes are as well explained by one or two fast links
    late_response_alarms: float = 1e-3  # a network; each false alarm doubles the lags and the time
    heavy_tailed_lags: int = 20  # with heavy tails each fit costs more, so only a late link is worth more lags
    strained_lag: int = 10  # a later peak costs a decaying prior so much that a source's child could take its place
    blurred_peak: float = 0.15  # of its height; a dead time that sharpens a peak by less only adds a parameter
    early_response: float = 3.0  # standard errors; a link that shows less before its dead time would not be reported
    undecayed_share: float = 0.5  # of a response's peak; a last coefficient above it is no tail
    undecayed_errors: float = 3.0  # standard errors, so that noise in that coefficient does not count

    # Averaging over structures.
    sampling_error: float = 0.01  # of a probability; chains are added until it is less, or else the summary gives it

    # The joint model. The first four only start its search: they pass one or two clean networks in a hundred.
    pooled_tail: float = 2.5  # standard errors, of the nodes' mean response to their own earlier past
    mean_tail: float = 0.4  # standard errors a node, since a large network makes the slightest bias clear
    mean_short_tail: float = 0.7  # likewise for lags 2 and 3, which a smooth prior pulls further towards lag 1
    single_tail: tuple[float, ...] = (3.0, 4.0, 2.0)  # standard errors of one node's own lags 1, 2 and 3
    sparse_links: float = 3.0  # a node; a fit with more is making up for what the model lacks
    failing_nodes: float = 0.25  # the share whose residuals may fail a test; they are named in a warning
    same_gain: float = 0.9  # of its gain over the regression; links at lag 0 that imitate a cause mostly get less
    imitated_gain: float = 0.05  # nats a value; where less is at stake, they can get all of it, with as few links
    prediction_margin: float = 0.01  # nats a value that it may lose, since its responses are shorter and plainer

    # Dynamics that differ between experiments, or in time.
    shortest_part: int = 100  # rows; fewer cannot pay for responses of their own
    fewest_sharing: int = 12  # experiments; the mean of fewer takes more true links with it than false ones

    # Links within one sample alone. These are rules of thumb, set on simulated fMRI and rivers.
    sure_direction: float = 5.0  # nats; one link fewer gives about ten, and slow sensors leave some link under three
    irreversible_share: float = 0.125  # lagged links give 0.3 to 0.5, slow sampling 0.25, and slow sensors under 0.1
    same_sample_share: float = 0.1  # of the lagged evidence; lagged networks leave under 0.03, slow sensors over 0.7
    explained_share: float = 0.7  # by the likely pairs; hidden factors spread the dependence over all pairs
    pairs_in_triangles: float = 0.75  # with more, the pairs may as well share hidden causes
    skew_weight: float = 0.8  # log odds of a direction for each standard error of the skewness statistic
    lead_weight: float = 0.56  # and for the logarithm of the lagged evidence, which unequal sensors can reverse

    # Tempering. These are rules of thumb, set on simulated and public recordings.
    trusted_rows: float = 100.0  # beyond so many, a misspecified model's evidence grows only as the root of the rows
    fast_link_share: float = 0.8  # of the pairs that are correlated within one sample; the rest share a hidden cause
    typical_partial_correlation: float = 0.3  # the prior size of such a pair's
    misleading_evidence: float = 0.03  # the chance that clear evidence misleads where the noise is correlated
    overwhelming_log_odds: float = 50.0  # at which that chance halves, so that strong links keep their order
    undersampled_odds: float = 9.0  # the most for a link that rests on imputed values: below the default threshold


THRESHOLDS = Thresholds()
