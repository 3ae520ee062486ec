// Sqlsession is Quern's side of the SQL benchmark: one session of the public warehouse
// package, which answers the requests that bench/session.go describes.
//
//	sqlsession WAREHOUSE [CLUSTER]
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/quern-mr/quern/warehouse"
)

func main() {
	if err := serve(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func serve(ctx context.Context) error {
	if err := warehouse.ServeTasks(); err != nil {
		return err
	}
	if len(os.Args) < 2 {
		return errors.New("usage: sqlsession WAREHOUSE [CLUSTER]")
	}
	w, err := warehouse.Open(ctx, warehouse.Options{Dir: os.Args[1], Cluster: append(os.Args, "")[2]})
	if err != nil {
		return err
	}
	defer w.Close()
	session := w.NewSession()
	defer session.Close()
	fmt.Println("ready")
	requests := bufio.NewScanner(os.Stdin)
	for requests.Scan() {
		switch words := strings.Split(requests.Text(), "\t"); {
		case words[0] == "tables" && len(words) == 2:
			session.Set("hivevar:data", words[1])
			_, err = runScript(ctx, session, "bench/tpch/tables.sql")
		case words[0] == "query" && len(words) == 3:
			var rows []byte
			if rows, err = runScript(ctx, session, words[1]); err == nil {
				err = os.WriteFile(words[2], rows, 0o644)
			}
		default:
			err = fmt.Errorf("unknown request %q", words)
		}
		if err != nil {
			fmt.Printf("done %q\n", err)
		} else {
			fmt.Println("done")
		}
	}
	return requests.Err()
}

// runScript runs statements that each end a line with a semicolon, and returns their rows.
func runScript(ctx context.Context, session *warehouse.Session, path string) (rows []byte, err error) {
	script, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	output := warehouse.Output{Row: func(row warehouse.Row) error {
		for column := range row.Len() {
			rows = append(row.AppendText(rows, column), '\t')
		}
		rows[len(rows)-1] = '\n'
		return nil
	}}
	for statement := range strings.SplitSeq(strings.TrimSuffix(string(script), ";\n"), ";\n") {
		if err := session.Execute(ctx, statement, output); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	return rows, nil
}
