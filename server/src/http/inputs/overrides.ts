interface Accessors {
  get: () => unknown;
  set?: (value: unknown) => void;
  enumerable?: boolean;
}

/** Puts `read` in front of a getter that the prototype has or inherits, for good. Does nothing where there is none. */
export function tapGetter(prototype: object, name: string, read: (owner: object, get: () => unknown) => unknown): void {
  let original: PropertyDescriptor | undefined;
  for (let at: unknown = prototype; at && !original; at = Object.getPrototypeOf(at))
    original = Object.getOwnPropertyDescriptor(at, name);
  if (!original?.get) return;
  Reflect.defineProperty(prototype, name, {
    ...original,
    get(this: object) {
      return read(this, () => original.get?.call(this));
    },
  });
}

/** Temporary changes to the properties of objects, undone together. */
export class Overrides {
  readonly #undo: (() => void)[] = [];

  onRestore(undo: () => void): void {
    this.#undo.push(undo);
  }

  /** Returns false, and changes nothing, where the property is fixed or the object is frozen. */
  replace(target: object, name: string | symbol, accessors: Accessors): boolean {
    const own = Object.getOwnPropertyDescriptor(target, name);
    const descriptor = { configurable: true, enumerable: own?.enumerable, ...accessors };
    if (!Reflect.defineProperty(target, name, descriptor)) return false;

    this.onRestore(() => {
      // The app may have deleted or redefined it meanwhile.
      if (Object.getOwnPropertyDescriptor(target, name)?.get !== descriptor.get) return;
      if (own) Reflect.defineProperty(target, name, own);
      else Reflect.deleteProperty(target, name);
    });
    return true;
  }

  /** Gives the property another value for now. One that the app assigns meanwhile stays. */
  assign(target: object, name: string, value: unknown): void {
    const set = (own: unknown): boolean => Reflect.defineProperty(target, name, { value: own, writable: true });
    this.replace(target, name, { get: () => value, set });
  }

  /** The property works as before, wherever it is defined, and tells of each use. */
  observe(
    target: object,
    name: string | symbol,
    onRead: () => void,
    { onWrite, enumerable }: { onWrite?: () => void; enumerable?: boolean } = {},
  ): boolean {
    const own = Object.getOwnPropertyDescriptor(target, name);
    // Stands where the property stood, with the target still as `this`.
    const original = Object.create(Object.getPrototypeOf(target) as object, own ? { [name]: own } : {}) as object;
    const isValue = own !== undefined && 'value' in own;

    return this.replace(target, name, {
      enumerable: enumerable ?? own?.enumerable,
      get() {
        onRead();
        return isValue ? (own.value as unknown) : (Reflect.get(original, name, target) as unknown);
      },
      set(value) {
        onWrite?.();
        if (isValue) own.value = value;
        else Reflect.set(original, name, value, target);
      },
    });
  }

  /** Tells of reads of properties that the object does not have. Unlike a proxy, it can still be cloned. */
  observeAbsent(target: object, onRead: (name: string) => void): void {
    const prototype = Object.getPrototypeOf(target) as object | null;
    const get = (base: object, name: string | symbol, receiver: unknown): unknown => {
      if (typeof name === 'string') onRead(name);
      return Reflect.get(base, name, receiver);
    };
    if (Reflect.setPrototypeOf(target, new Proxy(prototype ?? Object.prototype, { get }))) {
      this.onRestore(() => Reflect.setPrototypeOf(target, prototype));
    }
  }

  restore(): void {
    for (const undo of this.#undo.splice(0).reverse()) undo();
  }
}
