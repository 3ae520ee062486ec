// Join adds up each customer's orders. The customers are CSV with the columns id and name, and the
// orders JSON Lines such as {"customer": 7, "cents": 250}. Orders of unknown customers go to DIR/unmatched.
//
//	join --customers PATH --input ORDERS --output DIR
package main

import (
	"errors"

	"github.com/quern-mr/quern/mapreduce"
)

type customer struct {
	ID   int64
	Name string
}

type order struct {
	Customer int64 `json:"customer"`
	Cents    int64 `json:"cents"`
}

type total struct {
	ID    int64  `csv:"id"`
	Name  string `csv:"name"`
	Cents int64  `csv:"cents"`
}

func main() { mapreduce.Main(join) }

func join(job *mapreduce.Job) error {
	customers := job.Flags().String("customers", "", "the `path` of the customers")
	if job.Parse(); *customers == "" {
		return errors.New("--customers is required")
	}
	names := mapreduce.Map(mapreduce.ReadCSV[customer](job, mapreduce.CSV{}, *customers),
		func(_ *mapreduce.Task, _ int64, c customer, emit func(int64, string)) error {
			emit(c.ID, c.Name)
			return nil
		})
	amounts := mapreduce.Map(mapreduce.ReadJSON[order](job, job.Input()...),
		func(_ *mapreduce.Task, _ int64, o order, emit func(int64, int64)) error {
			emit(o.Customer, o.Cents)
			return nil
		})
	joined := mapreduce.Join(mapreduce.FullJoin, mapreduce.Aggregate(amounts, func(a, b int64) int64 { return a + b }), names)
	mapreduce.WriteCSV(totals(joined, true), mapreduce.CSV{}, job.Output())
	mapreduce.WriteCSV(totals(joined, false), mapreduce.CSV{}, job.Output()+"/unmatched")
	return nil
}

type match = mapreduce.Joined[int64, string]

func totals(joined mapreduce.Dataset[int64, match], known bool) mapreduce.Dataset[int64, total] {
	return mapreduce.Map(joined, func(_ *mapreduce.Task, id int64, m match, emit func(int64, total)) error {
		if m.HasRight == known {
			emit(id, total{id, m.Right, m.Left})
		}
		return nil
	})
}
