// The `bson` package has an ES build and a CommonJS build, each with its own classes. Taking it from the driver
// loads one copy only, and it is the one whose values the driver recognises.
export { BSON } from "mongodb";
