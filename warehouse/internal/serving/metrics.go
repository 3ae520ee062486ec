package serving

import "github.com/prometheus/client_golang/prometheus"

type metrics struct {
	sessions, open, running prometheus.Gauge
	ended                   *prometheus.CounterVec
	seconds                 prometheus.Histogram
	rows                    prometheus.Counter
}

func newMetrics() *metrics {
	gauge := func(name, help string) prometheus.Gauge {
		return prometheus.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	m := &metrics{
		sessions: gauge("quern_sql_sessions", "Open sessions."),
		open:     gauge("quern_sql_statements_open", "Statements that their clients have not closed."),
		running:  gauge("quern_sql_statements_running", "Statements that are running."),
		ended:    prometheus.NewCounterVec(prometheus.CounterOpts{Name: "quern_sql_statements_total", Help: "Statements that have ended."}, []string{"state"}),
		seconds: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "quern_sql_statement_duration_seconds", Help: "Time from a statement's arrival to its end.", Buckets: prometheus.ExponentialBuckets(0.01, 4, 10),
		}),
		rows: prometheus.NewCounter(prometheus.CounterOpts{Name: "quern_sql_rows_fetched_total", Help: "Rows sent to clients."}),
	}
	for _, state := range []string{succeeded, failed, cancelled} {
		m.ended.WithLabelValues(state)
	}
	return m
}

// Collectors returns the pool's metrics.
func (p *Pool) Collectors() []prometheus.Collector {
	m := p.metrics
	return []prometheus.Collector{m.sessions, m.open, m.running, m.ended, m.seconds, m.rows}
}
