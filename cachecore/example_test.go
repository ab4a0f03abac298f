package cachecore_test

import (
	"fmt"
	"log"

	"larder/cachecore"
)

func Example() {
	store, err := cachecore.New(cachecore.Options{Memory: 16 << 20, PartSize: 64 << 10})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()

	if e, err := store.Reserve([]byte("greeting"), 100); err == nil {
		e.Publish(copy(e.Bytes(), "hello"), 60)
		e.Release()
	}
	if e, ok := store.Get([]byte("greeting"), 59); ok {
		fmt.Printf("%s\n", e.Bytes())
		e.Release()
	}
	_, ok := store.Get([]byte("greeting"), 60)
	fmt.Println(ok)
	// Output:
	// hello
	// false
}
