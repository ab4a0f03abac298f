package persist_test

import (
	"fmt"
	"log"
	"math"
	"os"

	"larder/persist"
)

func Example() {
	dir, err := os.MkdirTemp("", "persist")
	if err != nil {
		log.Fatal(err)
	}
	key := persist.Key{Name: []byte("shelf")}
	for run := range 2 {
		store, err := persist.Open(persist.Options{Dir: dir, Limit: 64 << 20})
		if err != nil {
			log.Fatal(err)
		}
		<-store.Loaded()
		record, err := store.Read(key, 0, func(size int) ([]byte, error) { return make([]byte, size), nil })
		fmt.Printf("run %d: %q %v\n", run, record.Value, err)
		if err := store.Write(persist.Record{Key: key, Value: []byte("jam"), Expires: math.MaxInt64}); err != nil {
			log.Fatal(err)
		}
		if err := store.Close(); err != nil {
			log.Fatal(err)
		}
	}
	if err := os.RemoveAll(dir); err != nil {
		log.Fatal(err)
	}
	// Output:
	// run 0: "" persist: no such record
	// run 1: "jam" <nil>
}
