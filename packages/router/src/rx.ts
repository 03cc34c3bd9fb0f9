// The four things that the router needs of RxJS. Its index loads 200 modules in Node, which would triple the time
// to import the router. These paths are in its `exports`, and lead to the same modules as the index does.
export { Observable } from 'rxjs/internal/Observable';
export { Subject } from 'rxjs/internal/Subject';
export { observable } from 'rxjs/internal/symbol/observable';
export { isObservable } from 'rxjs/internal/util/isObservable';
