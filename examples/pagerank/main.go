// Pagerank ranks the pages of a graph that is given as lines of two names: from and to.
// Each round writes JSON Lines to DIR/round-N, and the last one's folder is printed. The ranks average 1.
//
//	pagerank --input PATH --output DIR [--tolerance T]
package main

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"strings"

	"github.com/quern-mr/quern/mapreduce"
)

const (
	damping = 0.85
	// Counters are integers, so they hold ranks in millionths.
	micro = 1e6
)

type page struct {
	Name  string   `json:"page"`
	Rank  float64  `json:"rank"`
	Links []string `json:"links,omitempty"`
}

func main() { mapreduce.Main(pageRank) }

func pageRank(job *mapreduce.Job) error {
	tolerance := job.Flags().Float64("tolerance", 0.001, "stop once a round changes the ranks by less than this, on average")
	if job.Parse(); !(*tolerance >= 10/micro) {
		return errors.New("--tolerance must be at least 0.00001, since changes are counted in millionths")
	}
	folder := func(round int) string { return fmt.Sprintf("%s/round-%d", job.Output(), round) }
	if job.Round() == 0 {
		mapreduce.WriteJSON(readGraph(job), folder(0))
	} else {
		mapreduce.WriteJSON(step(mapreduce.ReadJSON[page](job, folder(job.Round()-1)), job.Previous()), folder(job.Round()))
	}
	job.RepeatWhile(func(c mapreduce.Counters) bool {
		more := float64(c["change"])/micro > *tolerance*float64(c["pages"])
		if !more {
			fmt.Println(folder(job.Round()))
		}
		return more
	})
	return nil
}

func readGraph(job *mapreduce.Job) mapreduce.Dataset[string, page] {
	links := mapreduce.Map(mapreduce.ReadLines(job, job.Input()...), func(_ *mapreduce.Task, _ int64, line []byte, emit func(from, to string)) error {
		switch names := strings.Fields(string(line)); len(names) {
		case 0:
		case 2:
			emit(names[0], names[1])
			emit(names[1], "") // a page without links is a page too
		default:
			return fmt.Errorf("a link needs two names, not %d", len(names))
		}
		return nil
	})
	return mapreduce.Reduce(links, func(t *mapreduce.Task, name string, targets iter.Seq[string], emit func(string, page)) error {
		p := page{Name: name}
		for target := range targets {
			if target != "" {
				p.Links = append(p.Links, target)
			}
		}
		emit(name, rerank(t, p, 1))
		return nil
	})
}

// step passes each page's rank along its links. That of pages without links goes to all pages.
func step(previous mapreduce.Dataset[int64, page], counters mapreduce.Counters) mapreduce.Dataset[string, page] {
	stranded := float64(counters["rank without links"]) / micro / float64(counters["pages"])
	pages := mapreduce.Map(previous, func(_ *mapreduce.Task, _ int64, p page, emit func(string, page)) error {
		emit(p.Name, p)
		return nil
	})
	shares := mapreduce.Map(previous, func(_ *mapreduce.Task, _ int64, p page, emit func(string, float64)) error {
		for _, target := range p.Links {
			emit(target, p.Rank/float64(len(p.Links)))
		}
		return nil
	})
	shares = mapreduce.Combine(shares, func(a, b float64) float64 { return a + b })
	return mapreduce.CoGroup(pages, shares, func(t *mapreduce.Task, name string, pages iter.Seq[page], shares iter.Seq[float64], emit func(string, page)) error {
		received := stranded
		for share := range shares {
			received += share
		}
		for p := range pages {
			emit(name, rerank(t, p, 1-damping+damping*received))
		}
		return nil
	})
}

func rerank(t *mapreduce.Task, p page, rank float64) page {
	*t.Counter("pages")++
	*t.Counter("change") += int64(math.Abs(rank-p.Rank) * micro)
	if p.Rank = rank; len(p.Links) == 0 {
		*t.Counter("rank without links") += int64(math.Round(rank * micro))
	}
	return p
}
