export interface Slot<Owner, Value> {
  readonly get: (owner: Owner) => Value | undefined;
  readonly set: (owner: Owner, value: Value) => void;
}

/** A base class whose "instance" is the object that it is given, so that a subclass adds its fields to that. */
class Given {
  constructor(owner: object) {
    return owner;
  }
}

/**
 * Works like a `WeakMap`, by giving the object a private field, which no other code can see. For objects that live as
 * briefly as a request that is several times faster, since a `WeakMap` burdens the garbage collector.
 */
export function createSlot<Owner extends object, Value>(): Slot<Owner, Value> {
  class Holder extends Given {
    #value: Value;

    constructor(owner: Owner, value: Value) {
      super(owner);
      this.#value = value;
    }

    static readonly get = (owner: Owner): Value | undefined => (#value in owner ? owner.#value : undefined);

    static readonly set = (owner: Owner, value: Value): void => {
      if (#value in owner) owner.#value = value;
      else new Holder(owner, value);
    };
  }
  return { get: Holder.get, set: Holder.set };
}
